// SPDX-License-Identifier: MIT
/* The core's port. A completed append is in the cells, so a flush has nothing to do. */
#include "nand/nand.h"

static bool is_valid(const struct fw_geometry *geometry, const struct fw_io *io)
{
	if (io->zone >= geometry->zone_count)
		return false;
	if (io->op != FW_IO_READ && io->op != FW_IO_APPEND)
		return true;
	if (io->offset > geometry->zone_size || io->len > geometry->zone_size - io->offset)
		return false;
	return io->op == FW_IO_READ || (io->offset | io->len) % NAND_PAGE_SIZE == 0;
}

static int port_submit(struct fw_port *port, struct fw_io *io)
{
	struct nand *nand = container_of(port, struct nand, port);

	if (io->op == FW_IO_COMPUTE) {
		nand_compute_enqueue(nand, io);
		return FW_IO_PENDING;
	}
	if (io->op == FW_IO_FLUSH)
		return nand->failed ? -KVSSD_SC_MEDIA : 0;
	if (!is_valid(&port->geometry, io))
		return -KVSSD_SC_INVALID;
	if (io->op == FW_IO_RESERVE || (io->op <= FW_IO_APPEND && !io->len))
		return 0;
	nand_enqueue(nand, io);
	return FW_IO_PENDING;
}

static void port_wait(struct fw_port *port, uint64_t until_ns)
{
	struct nand *nand = container_of(port, struct nand, port);

	while (!nand_poll(nand) &&
	       (until_ns == FW_NEVER ? nand->pending : platform_now_ns() < until_ns))
		;
}

static uint32_t port_write_pointer(struct fw_port *port, uint32_t zone)
{
	struct nand *nand = container_of(port, struct nand, port);

	if (nand->map.zone[zone].state == ZONE_FULL)
		return port->geometry.zone_size;
	return nand->zone[zone].queued * NAND_PAGE_SIZE;
}

static uint64_t port_now_ns(struct fw_port *port)
{
	(void)port;
	return platform_now_ns();
}

/* The board has no generator. The dies' timing makes the clock differ between boards. */
static uint64_t port_random(struct fw_port *port)
{
	struct nand *nand = container_of(port, struct nand, port);

	nand->entropy = mix64(nand->entropy + platform_now_ns()) + nand->map.epoch + 1;
	return mix64(nand->entropy);
}

void nand_port_init(struct nand *nand)
{
	nand->port = (struct fw_port){
		.geometry = { .zone_count = nand->map.layout.zones,
			      .zone_size = zone_pages(nand) * NAND_PAGE_SIZE,
			      .page_size = NAND_PAGE_SIZE,
			      .max_open_zones = NAND_OPEN_ZONES,
			      .parallelism = nand->array.dies },
		.helpers = platform_has_second_core(),
		.submit = port_submit,
		.wait = port_wait,
		.write_pointer = port_write_pointer,
		.now_ns = port_now_ns,
		.random = port_random,
	};
}
