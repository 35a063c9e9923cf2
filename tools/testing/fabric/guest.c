// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <linux/pci_regs.h>
#include <linux/vfio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "guest.h"

#define FILE_SIZE (GUEST_RAM_SIZE + 3 * HOST_PAGE)
#define QUEUE_ROOM (96U << 10) /* 1,024 commands, and as many completions */
#define UNTOUCHED 0xa7
#define SETTLE_NS (3600000 * NS_PER_MS)
#define BAR VFIO_PCI_BAR0_REGION_INDEX

#define must(condition) ((condition) ? (void)0 : give_up(__LINE__, #condition))

struct guest guest;

static __attribute__((noreturn)) void give_up(int line, const char *condition)
{
	fprintf(stderr, "guest.c:%d: not true: %s\n", line, condition);
	abort();
}

void *guest_at(uint64_t address)
{
	return guest.file + HOST_PAGE + (address - GUEST_RAM);
}

void guest_settle(void)
{
	uint64_t deadline = sim_now(rig.sim) + SETTLE_NS;

	while (pci_poll(&guest.pci) || !pci_is_idle(&guest.pci)) {
		must(sim_now(rig.sim) < deadline);
		if (!pci_is_idle(&guest.pci) && !guest.pci.pcie.first_done)
			sim_step(rig.sim, rig.target.fw, sim_now(rig.sim) + 100 * NS_PER_MS);
	}
}

void guest_send(const void *bytes, size_t len, const int *fds, uint32_t fd_count)
{
	union {
		struct cmsghdr header;
		char bytes[CMSG_SPACE(2 * VFIO_USER_FDS_MAX * sizeof(int))];
	} control = { .header = { .cmsg_len = CMSG_LEN(fd_count * sizeof(int)),
				  .cmsg_level = SOL_SOCKET,
				  .cmsg_type = SCM_RIGHTS } };
	struct iovec piece = { (void *)bytes, len };
	struct msghdr packet = { .msg_iov = &piece, .msg_iovlen = 1 };

	if (fd_count) {
		memcpy(CMSG_DATA(&control.header), fds, fd_count * sizeof(int));
		packet.msg_control = &control;
		packet.msg_controllen = CMSG_SPACE(fd_count * sizeof(int));
	}
	must(guest.server.fd >= 0 && sendmsg(guest.socket, &packet, MSG_NOSIGNAL) == (ssize_t)len);
	if (!vfio_user_serve(&guest.server))
		guest_unplug();
}

int guest_call(uint16_t command, const void *body, size_t len, const int *fds, uint32_t fd_count)
{
	struct vfio_user_message *message = &guest.reply;
	uint16_t id = message->header.id + 1;
	ssize_t got;

	message->header =
		(struct vfio_user_header){ id, command, (uint32_t)(sizeof(message->header) + len),
					   0, 0 };
	memmove(&message->body, body, len);
	guest_send(message, message->header.size, fds, fd_count);
	got = recv(guest.socket, message, offsetof(struct vfio_user_message, fds), MSG_DONTWAIT);
	must(got == (ssize_t)message->header.size && message->header.id == id);
	must(!message->header.error == !(message->header.flags & VFIO_USER_ERROR));
	return (int)message->header.error;
}

static int map(uint64_t address, uint64_t size, uint32_t flags, uint32_t fd_count)
{
	union vfio_user_body body = { .map = { sizeof(body.map), flags,
					       HOST_PAGE + address - GUEST_RAM, address, size } };

	return guest_call(VFIO_USER_DMA_MAP, &body, sizeof(body.map), &guest.memory_fd, fd_count);
}

int guest_map_ram(uint64_t address, uint64_t size)
{
	return map(address, size, VFIO_DMA_MAP_FLAG_READ | VFIO_DMA_MAP_FLAG_WRITE, 1);
}

int guest_unmap_range(uint64_t address, uint64_t size)
{
	union vfio_user_body body = { .unmap = { sizeof(body.unmap), 0, address, size } };

	return guest_call(VFIO_USER_DMA_UNMAP, &body, sizeof(body.unmap), NULL, 0);
}

uint32_t guest_get(uint32_t region, uint32_t offset)
{
	const uint32_t access[] = { offset, 0, region, sizeof(uint32_t) };

	must(!guest_call(VFIO_USER_REGION_READ, access, sizeof(access), NULL, 0));
	return load32(guest.reply.body.access.data);
}

void guest_set(uint32_t region, uint32_t offset, uint32_t value)
{
	const uint32_t access[] = { offset, 0, region, sizeof(value), value };

	must(!guest_call(VFIO_USER_REGION_WRITE, access, sizeof(access), NULL, 0));
}

void guest_plug(void)
{
	union vfio_user_body irqs = { .set_irqs = { sizeof(irqs.set_irqs),
						    VFIO_IRQ_SET_DATA_EVENTFD |
							    VFIO_IRQ_SET_ACTION_TRIGGER,
						    VFIO_PCI_MSIX_IRQ_INDEX, 0, 1 } };
	const uint16_t version[] = { 0, 1 };
	int ends[2];

	must(!socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
	guest.socket = ends[0];
	vfio_user_attach(&guest.server, &guest.pci.function, ends[1]);
	must(!guest_call(VFIO_USER_VERSION, version, sizeof(version), NULL, 0));
	must(!guest_map_ram(GUEST_RAM, GUEST_RAM_SIZE));
	must(!map(GUEST_ROM, HOST_PAGE, VFIO_DMA_MAP_FLAG_READ, 1));
	must(!map(GUEST_UNSHARED, HOST_PAGE, VFIO_DMA_MAP_FLAG_READ | VFIO_DMA_MAP_FLAG_WRITE, 0));
	for (; irqs.set_irqs.start <= PCI_IO_QUEUES; irqs.set_irqs.start++)
		must(!guest_call(VFIO_USER_SET_IRQS, &irqs, sizeof(irqs.set_irqs),
				 &guest.vector_fds[irqs.set_irqs.start], 1));
	guest_set(VFIO_PCI_CONFIG_REGION_INDEX, PCI_COMMAND,
		  PCI_COMMAND_MEMORY | PCI_COMMAND_MASTER);
}

void guest_unplug(void)
{
	if (guest.server.fd < 0)
		return;
	vfio_user_detach(&guest.server);
	close(guest.socket);
}

static int open_descriptors(void)
{
	int count = 0;

	for (int fd = 0; fd < 256; fd++)
		count += fcntl(fd, F_GETFD) >= 0;
	return count;
}

static int descriptors_at_start;

void guest_start(void)
{
	descriptors_at_start = open_descriptors();
	rig_start(NULL);
	pci_init(&guest.pci, rig.target.fw);
	guest.pci.quiet = true;
	guest.memory_fd = memfd_create("guest", 0);
	must(!ftruncate(guest.memory_fd, FILE_SIZE));
	guest.file = mmap(NULL, FILE_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, guest.memory_fd, 0);
	must(guest.file != MAP_FAILED);
	memset(guest.file, UNTOUCHED, HOST_PAGE);
	memset(guest_at(GUEST_ROM), UNTOUCHED, 2 * HOST_PAGE);
	for (uint32_t i = 0; i <= PCI_IO_QUEUES; i++)
		guest.vector_fds[i] = eventfd(0, EFD_NONBLOCK);
	guest_plug();
}

void guest_stop(void)
{
	const struct function *function = &guest.pci.function;
	const uint8_t *rom = guest_at(GUEST_ROM);

	guest_unplug();
	guest_settle();
	must(guest.pci.state == PCI_DISABLED && !guest.pci.buffer_bytes);
	must(function->free_count == PCI_SLOTS && !function->memory.files.first);
	for (uint32_t i = 0; i < HOST_PAGE; i++)
		must(guest.file[i] == UNTOUCHED && rom[i] == UNTOUCHED &&
		     rom[HOST_PAGE + i] == UNTOUCHED);
	munmap(guest.file, FILE_SIZE);
	close(guest.memory_fd);
	for (uint32_t i = 0; i <= PCI_IO_QUEUES; i++)
		close(guest.vector_fds[i]);
	rig_stop();
	must(open_descriptors() == descriptors_at_start);
}

static uint64_t sq_address(uint32_t id)
{
	return GUEST_RAM + id * QUEUE_ROOM;
}

static uint64_t cq_address(uint32_t id)
{
	return sq_address(id) + PCI_QUEUE_ENTRIES * sizeof(struct kvssd_command);
}

static void clear_queues(uint32_t id, uint32_t sq_entries, uint32_t cq_entries)
{
	guest.queues[id] = (struct guest_queue){ sq_entries, cq_entries, 0, 0 };
	memset(guest_at(cq_address(id)), 0, cq_entries * sizeof(struct completion));
}

uint32_t guest_enable(uint32_t cc)
{
	guest_set(BAR, GUEST_CC, 0);
	guest_settle();
	must(!guest_get(BAR, GUEST_CSTS));
	clear_queues(0, 32, 32);
	guest_set(BAR, GUEST_AQA, 31 << 16 | 31);
	guest_set(BAR, GUEST_ASQ, (uint32_t)sq_address(0));
	guest_set(BAR, GUEST_ASQ + 4, (uint32_t)(sq_address(0) >> 32));
	guest_set(BAR, GUEST_ACQ, (uint32_t)cq_address(0));
	guest_set(BAR, GUEST_ACQ + 4, (uint32_t)(cq_address(0) >> 32));
	guest_set(BAR, GUEST_CC, cc | NVME_CC_ENABLE);
	guest_settle();
	return guest_get(BAR, GUEST_CSTS);
}

struct kvssd_command guest_command(uint8_t opcode, uint32_t nsid, uint64_t pointer,
				   uint32_t dword10, uint32_t dword11)
{
	struct kvssd_command command = {
		.opcode = opcode, .nsid = nsid, .data_pointer = { pointer }, .data_len = dword10
	};

	store32((uint8_t *)&command + 11 * sizeof(uint32_t), dword11);
	return command;
}

void guest_create_queues(uint32_t id, uint32_t sq_entries, uint32_t cq_entries)
{
	clear_queues(id, sq_entries, cq_entries);
	must(!guest_run(0, guest_command(CREATE_CQ, 0, cq_address(id), (cq_entries - 1) << 16 | id,
					 id << 16 | 3))
		      .status);
	must(!guest_run(0, guest_command(CREATE_SQ, 0, sq_address(id), (sq_entries - 1) << 16 | id,
					 id << 16 | 1))
		      .status);
}

void guest_submit(uint32_t id, const struct kvssd_command *command)
{
	struct guest_queue *queue = &guest.queues[id];
	struct kvssd_command *entries = guest_at(sq_address(id));

	entries[queue->tail] = *command;
	queue->tail = (queue->tail + 1) % queue->sq_entries;
	guest_set(BAR, GUEST_DOORBELLS + 8 * id, queue->tail);
}

bool guest_reap(uint32_t id, struct completion *completion)
{
	struct guest_queue *queue = &guest.queues[id];
	const struct completion *entries = guest_at(cq_address(id));

	*completion = entries[queue->reaped % queue->cq_entries];
	if (completion->phase == queue->reaped / queue->cq_entries % 2)
		return false;
	guest_set(BAR, GUEST_DOORBELLS + 8 * id + 4, ++queue->reaped % queue->cq_entries);
	return true;
}

struct completion guest_run(uint32_t id, struct kvssd_command command)
{
	struct completion completion;

	command.command_id = (uint16_t)(0x4000 + guest.queues[id].reaped);
	guest_submit(id, &command);
	guest_settle();
	must(guest_reap(id, &completion) && completion.command_id == command.command_id);
	must(completion.sq_id == id && completion.sq_head == guest.queues[id].tail);
	return completion;
}

uint32_t guest_create_tenant(const char *name)
{
	struct kvssd_tenant *tenant = guest_at(GUEST_DATA);
	struct completion completion;

	*tenant = (struct kvssd_tenant){};
	snprintf(tenant->name, sizeof(tenant->name), "%s", name);
	completion = guest_run(1, guest_command(KVSSD_CMD_TENANT_CREATE, KVSSD_ANCHOR_NSID,
						GUEST_DATA, sizeof(*tenant), 0));
	must(!completion.status);
	return completion.result;
}
