// SPDX-License-Identifier: MIT
/*
 * The port's FW_IO_COMPUTE. The second core has one job at a time, and the queues stay with the
 * first. Flushes and merges go before the short jobs of queries, so no query holds up a writer.
 */
#include "nand/nand.h"

void nand_compute_enqueue(struct nand *nand, struct fw_io *io)
{
	nand->pending++;
	io_push(io->len ? &nand->short_work : &nand->long_work, io);
}

static struct fw_io *next_work(struct nand *nand)
{
	return io_pop(&nand->long_work) ?: io_pop(&nand->short_work);
}

static void finish(struct nand *nand, struct fw_io *io)
{
	io->port_status = 0;
	io_push(&nand->finished, io);
}

void nand_compute_poll(struct nand *nand)
{
	struct fw_io *io = nand->computing;

	if (io && platform_second_core_is_busy())
		return;
	if (io)
		finish(nand, io);
	nand->computing = NULL;
	io = next_work(nand);
	if (!io)
		return;
	if (nand->port.helpers) {
		nand->computing = io;
		platform_second_core_run(io->work, io->buf);
	} else {
		io->work(io->buf);
		finish(nand, io);
	}
}
