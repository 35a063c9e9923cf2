// SPDX-License-Identifier: MIT
/* The main loop, and what the host's enable, reset and shutdown do to the core. */
#include "base/sanitizer.h"
#include "board.h"

enum shutdown_status {
	SHUTDOWN_NONE,
	SHUTDOWN_UNDER_WAY,
	SHUTDOWN_COMPLETE
};

volatile uint32_t g_nvmeTask;

/* Counts, so that no event is lost while the loop is busy. Each edge of CC.EN resets. */
static volatile uint32_t resets, shutdowns;

void board_interrupt(void)
{
	g_nvmeTask = VENDOR_NO_EVENT;
	dev_irq_handler();
	if (g_nvmeTask == VENDOR_SHUTDOWN)
		shutdowns++;
	else if (g_nvmeTask != VENDOR_NO_EVENT)
		resets++;
}

static const struct fw_config *fresh_core(struct board *board)
{
	unpoison(board->config.core.arena, board->config.core.arena_size);
	memset(board->config.core.arena, 0, board->config.core.arena_size);
	return &board->config.core;
}

/* A format that was cut off is started again, as it holds nothing yet. */
static int format(struct board *board)
{
	int err = nand_wipe(&board->nand);

	xil_printf("kvssd: formatting\r\n");
	if (!err)
		err = fw_format(&board->nand.port, fresh_core(board));
	return err ? err : nand_set_formatted(&board->nand);
}

void board_mount(struct board *board)
{
	if (!board->problem && !board->nand.map.formatted)
		board->problem = format(board);
	if (!board->problem)
		board->problem = fw_mount(&board->nand.port, fresh_core(board), &board->fw);
	if (board->problem)
		board->fw = NULL;
	console_print_status(board);
}

void board_unmount(struct board *board)
{
	int err = board->fw ? fw_unmount(board->fw) : 0;

	board->fw = NULL;
	if (board->nand.map.loaded && (nand_stop(&board->nand) || err))
		xil_printf("kvssd: the flash failed; writes since the last sync may be lost\r\n");
}

void board_format(struct board *board)
{
	board_unmount(board);
	board->problem = format(board);
	board_mount(board);
}

void board_start(struct board *board, const struct board_config *config)
{
	struct nand_memory memory = { config->mailbox, config->buffers->nand[0] };

	memset(board, 0, offsetof(struct board, host));
	board->config = *config;
	board->resets_seen = resets;
	board->shutdowns_seen = shutdowns;
	board->may_enable = true;
	host_port_init(&board->host, &config->buffers->host);
	xil_printf("kvssd: starting on %d channels of %d ways\r\n", config->shape.channels,
		   config->shape.ways);
	board->problem = nand_start(&board->nand, &config->shape, &memory);
	board_mount(board);
	dev_irq_init();
}

/* With nothing to serve, the controller stays not ready, and the host gives up on it. */
static void enable(struct board *board)
{
	if (!board->fw)
		board_mount(board);
	if (!board->fw || board->resets_seen != resets)
		return;
	host_port_connect(&board->host, board->fw);
	set_nvme_csts_rdy(1);
	board->link = LINK_RUNNING;
}

static void note_events(struct board *board)
{
	uint32_t reset_count = resets, shutdown_count = shutdowns;

	if (board->resets_seen != reset_count) {
		board->may_enable = true;
		if (board->link != LINK_DISABLED) {
			pcie_disconnect(&board->host.pcie);
			board->link = LINK_RESETTING;
		}
	} else if (board->shutdowns_seen != shutdown_count && board->link == LINK_RUNNING) {
		set_nvme_csts_shst(SHUTDOWN_UNDER_WAY);
		board->link = LINK_SHUTTING_DOWN;
	}
	board->resets_seen = reset_count;
	board->shutdowns_seen = shutdown_count;
}

/* A reset or a shutdown ends once the core has given every command back. */
static void advance_link(struct board *board)
{
	if (board->link == LINK_RESETTING) {
		if (board->fw)
			fw_host_gone(board->fw, &board->host.pcie.host);
		set_nvme_csts_shst(SHUTDOWN_NONE);
		set_nvme_csts_rdy(0);
		board->link = LINK_DISABLED;
	} else if (board->link == LINK_SHUTTING_DOWN) {
		pcie_disconnect(&board->host.pcie);
		board_unmount(board);
		set_nvme_csts_shst(SHUTDOWN_COMPLETE);
		board->link = LINK_SHUT_DOWN;
		xil_printf("kvssd: shut down; the power may go\r\n");
	} else if (board->link == LINK_DISABLED && board->may_enable) {
		board->may_enable = false;
		if (check_nvme_cc_en())
			enable(board);
	}
}

void board_poll(struct board *board)
{
	note_events(board);
	if (!pcie_poll(&board->host.pcie) && !board->host.pcie.in_core) {
		advance_link(board);
		console_poll(board);
	}
	if (board->fw) {
		nand_poll(&board->nand);
		fw_run(board->fw);
	}
}
