/* SPDX-License-Identifier: MIT */
/* The core on some media, and a host that sends it what the driver would. */
#ifndef KVSSD_TESTING_RIG_H
#define KVSSD_TESTING_RIG_H

#include <errno.h>
#include <inttypes.h>
#include <setjmp.h>
#include <string.h>

#include "base/list.h"
#include "kvssd_encode.h"
#include "kvssd_query.h"
#include "media.h"
#include "random.h"

#define NS_PER_SECOND (1000 * NS_PER_MS)

struct buffer {
	uint8_t *data;
	uint32_t len, capacity;
};

/* One ioctl, as one or more commands. */
struct call {
	struct link link;
	struct rig *rig;
	struct kvssd_call encoder;
	struct fw_request request;
	uint8_t *data;
	uint32_t offset; /* of the command's bytes in data */
	uint64_t began_ns, sent_ns;
	uint32_t tick; /* see beside.h */
	bool answered;
	bool met_full_device; /* at its refusal; a destroy may empty it before the call is polled */
	int result; /* as the ioctl's */
};

struct call_args {
	uint32_t nsid, ioctl;
	const void *key;
	uint32_t key_len;
	void *data;
	uint32_t len, flags, cursor;
};

struct rig {
	struct media *media;
	struct fw_config config;
	struct fw *fw; /* NULL unless mounted */
	struct fw_host host;
	uint32_t max_transfer, last_handle;
	struct list calls;
	struct call own; /* for the calls that wait */
	struct buffer rows;
	struct beside *beside; /* from a mount's first get on */
	jmp_buf *on_power_loss;
};

struct row {
	enum kvssd_row_type type;
	const uint8_t *key, *value;
	uint32_t key_len, value_len;
};

/* report.c */
extern bool tracing;
__attribute__((format(printf, 1, 2))) _Noreturn void fail(const char *format, ...);
__attribute__((format(printf, 1, 2))) void note(const char *format, ...);
#define require(condition, ...) ((condition) ? (void)0 : fail(__VA_ARGS__))
/* The result of a command that has no excuse. */
void require_done(int result, const char *what);
#define trace(...) (tracing ? note(__VA_ARGS__) : (void)0)
void *zalloc(size_t size);

/* buffer.c */
/* Room for len more bytes, which count as added. */
uint8_t *buffer_extend(struct buffer *buffer, uint32_t len);
void buffer_append(struct buffer *buffer, const void *data, uint32_t len);
void buffer_release(struct buffer *buffer);
/* Returns where the value goes. */
uint8_t *buffer_add_op(struct buffer *buffer, enum kvssd_op_type type, uint32_t flags,
		       const void *key, uint32_t key_len, uint32_t value_len);
void buffer_add_clause(struct buffer *buffer, enum kvssd_clause_type type, uint8_t op,
		       const char *attr, const void *arg, uint32_t arg_len);
/* False if no whole row starts at *offset. */
bool buffer_next_row(const struct buffer *buffer, uint32_t *offset, struct row *row);

/* rig.c */
/* Formats the media. config needs no arena. */
void rig_open(struct rig *rig, struct media *media, const struct fw_config *config);
void rig_close(struct rig *rig);
int rig_try_mount(struct rig *rig);
void rig_mount(struct rig *rig);
int rig_try_unmount(struct rig *rig);
void rig_unmount(struct rig *rig);
/* Forgets the firmware and its commands, once the media has dropped its I/O. */
void rig_forget(struct rig *rig);
void rig_power_cycle(struct rig *rig);
uint64_t rig_now(struct rig *rig);
/* Fails the run if a command takes too long. */
void rig_step(struct rig *rig, uint64_t until_ns);
void rig_idle(struct rig *rig, uint64_t ns);
void rig_settle(struct rig *rig);
/* False if the power went, which ends work wherever it is. */
bool rig_while_powered(struct rig *rig, void (*work)(void *context), void *context);
_Noreturn void rig_power_lost(struct rig *rig);

/* call.c */
void call_start(struct rig *rig, struct call *call, struct call_args args);
/* Sends the next command if one is due. True once call->result is there. */
bool call_poll(struct call *call);
void call_forget(struct call *call);
bool rig_is_nearly_full(struct rig *rig);
int rig_call(struct rig *rig, struct call_args args);
/* For the list of tenants, which otherwise comes in pages. */
int rig_call_unlimited(struct rig *rig, struct call_args args);
/* Opens a cursor, reads it into rig->rows and closes it. */
int rig_read_rows(struct rig *rig, struct call_args args);

#endif
