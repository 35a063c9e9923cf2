/* SPDX-License-Identifier: MIT */
/*
 * What a platform calls: format, mount, NVMe I/O commands and the run loop.
 * One thread at a time may be inside, and it may be a different one each time. That thread is
 * the owner. Only readers, below, may run beside it.
 *
 *	for (;;) {
 *		fw_submit() each new command; fw_io_done() each finished I/O;
 *		if (!fw_run(fw))
 *			sleep until a command, an I/O or fw_next_timer(fw);
 *	}
 */
#ifndef KVSSD_CORE_FIRMWARE_H
#define KVSSD_CORE_FIRMWARE_H

#include "port.h"

#define FW_FORMAT_VERSION 2
#define FW_ARENA_DEFAULT (256U << 20)
#define FW_ARENA_FULL (32U << 20) /* below this, large requests may not fit */
#define FW_ARENA_MIN (4U << 20)
#define FW_PROBE_SIZE (2 * FW_PAGE_SIZE_MAX)

/* The stack of a fiber. The port's submit() and a request's done() run on it. */
#ifndef FW_STACK_SIZE
#define FW_STACK_SIZE (48U << 10)
#endif

struct fw;

struct fw_config {
	void *arena; /* zeroed and page-aligned; touched only as it is needed */
	size_t arena_size;
	bool read_only; /* nothing is written, not even to recover */
	/* 0 picks from the arena and the media. Small values suit tests. */
	uint32_t memtable_entries;
	uint32_t checkpoint_bytes;
};

/* Whoever sends commands: an NVMe controller. It owns its handles. */
struct fw_host {
	bool manages; /* may create, destroy, set and fsck */
	/* NULL grants all. Other tenants are not listed, and answer DENIED. A rename asks again. */
	bool (*granted)(const struct fw_host *host, const struct kvssd_tenant *tenant);
	bool absent_delete_fails; /* the key-value command set's feature 20h */
	bool only_reads; /* so its scans must not make the device write */
};

struct fw_request {
	struct kvssd_command command;
	struct fw_host *host;
	/*
	 * The whole transfer, at any alignment: fw_transfer_len() bytes, or the
	 * command is refused. The core owns it until done().
	 */
	void *data;
	uint32_t data_len;
	/* May be called before fw_submit() returns. Must not call the core. */
	void (*done)(struct fw_request *request);

	uint16_t status;
	uint32_t result;
	uint32_t returned; /* the leading bytes of data to send to the host */

	struct fw_request *next; /* the core's */
};

/* The layout that suits a file or a block device of this many bytes. */
int fw_geometry_for(uint64_t bytes, struct fw_geometry *geometry);
/*
 * Reads the layout from the first len bytes of a formatted device. FW_PAGE_SIZE_MIN of them hold
 * one copy of it, and FW_PROBE_SIZE both.
 */
int fw_probe(const void *start, uint32_t len, struct fw_geometry *geometry);
/*
 * If those are lost, the same works on the far copy of the superblock, which starts this
 * zone. The caller has to try each zone size.
 */
#define FW_FAR_SUPERBLOCK_ZONE (FW_ZONES_MIN - 1)

/* A size of arena that is enough for so many zones, up to FW_ZONES_MAX. */
size_t fw_arena_for(uint32_t zones);

/* Each of these leaves the arena used: zero it before the next mount. */
int fw_format(struct fw_port *port, const struct fw_config *config);
int fw_mount(struct fw_port *port, const struct fw_config *config, struct fw **fw);
/* Ends commands and cursors, and makes all durable. fw is gone either way. */
int fw_unmount(struct fw *fw);

/* The bytes that a command moves. A transport refuses over KVSSD_CHUNK_MAX. */
uint32_t fw_transfer_len(const struct kvssd_command *command);
void fw_submit(struct fw *fw, struct fw_request *request);
/* Gives each ready fiber a short turn. True if some are ready again. */
bool fw_run(struct fw *fw);
uint64_t fw_next_timer(const struct fw *fw);
/* False while compaction, collection, a build or a checkpoint is owed. */
bool fw_is_settled(const struct fw *fw);
/* Whether a write or a flush has failed, so that the device takes no more. */
bool fw_has_failed(const struct fw *fw);
/* Whether another program has deleted, truncated or overwritten the media. The device then fails. */
bool fw_media_is_lost(struct fw *fw);

/* While held, no sync starts, so that more commands share it. Hold them only for a moment. */
void fw_hold_syncs(struct fw *fw, bool held);

/* Drops a host's handles. The host must outlive its requests. */
void fw_host_gone(struct fw *fw, struct fw_host *host);

/* For admin commands. These never wait. */
void fw_device_stat(struct fw *fw, struct kvssd_device_stat *stat);
/* The host's first tenant above an nsid. False if there is none. */
bool fw_tenant_after(struct fw *fw, const struct fw_host *host, uint32_t nsid,
		     struct kvssd_tenant_stat *stat);

/*
 * Readers answer gets on any number of threads, with no lock; see read/reader.h.
 *
 *	if (!fw_reader_get(reader, &get))
 *		as the owner: fw_reader_report(reader, get.nsid), and fw_submit() the command;
 *	else if (fw_reader_has_news(reader))
 *		as the owner, if that takes no wait: fw_reader_report(reader, 0);
 */
struct fw_reader;

struct fw_reader_config {
	const struct fw_host *host; /* close the reader before this host loses a right */
	/*
	 * Reads any range of a zone, beside all other I/O. False leaves the get to the owner. With
	 * NULL, the reader gives only what is in the cache.
	 */
	bool (*read)(void *context, uint32_t zone, uint32_t offset, uint32_t len, void *buf);
	void *context;
};

struct fw_get {
	uint32_t nsid;
	const uint8_t *key;
	uint32_t key_len;
	void *data; /* gets as much of the value as fits; only an answer changes it */
	uint32_t data_len;
	bool whole; /* a value that does not fit is left to the owner */
	uint32_t value_len; /* the answer */
};

enum fw_read_step {
	FW_READ_FIND,
	FW_READ_COPY,
	FW_READ_VERIFY,
	FW_READ_VALIDATE,
	FW_READ_ANSWERED,
	FW_READ_ASK_OWNER,
};

/* The platform supplies a reader's memory, at a multiple of FW_READER_ALIGNMENT. */
#define FW_READER_ALIGNMENT 64
size_t fw_reader_size(void);
/* These three are the owner's. No reader may be in use at an unmount. */
void fw_reader_open(struct fw *fw, struct fw_reader *reader, const struct fw_reader_config *config);
void fw_reader_close(struct fw_reader *reader);
/* Tells the cache what the reader has used, and lets it read this tenant if its host may. */
void fw_reader_report(struct fw_reader *reader, uint32_t nsid);

/* The rest may run on any thread. False if the command is no get that a reader may answer. */
bool fw_get_from(const struct kvssd_command *command, uint8_t key[KVSSD_INLINE_KEY_MAX],
		 struct fw_get *get);
bool fw_reader_get(struct fw_reader *reader, struct fw_get *get);
/* The same in steps, for a simulator. Takes one, and returns the next. */
enum fw_read_step fw_reader_step(struct fw_reader *reader, struct fw_get *get);
bool fw_reader_has_news(const struct fw_reader *reader);

uint32_t fw_crc32c(uint32_t crc, const void *data, size_t len); /* starts at 0 */

#endif
