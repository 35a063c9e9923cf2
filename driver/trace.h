/* SPDX-License-Identifier: GPL-2.0 */
/* Keys and values are never traced. */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM kvssd

#if !defined(KVSSD_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define KVSSD_TRACE_H

#include <linux/tracepoint.h>

#include "driver.h"

/* clang-format off */
#define KVSSD_TRACED_OPCODES(each)							\
	each(STAGE) each(READ) each(CLOSE) each(SYNC) each(PUT) each(GET) each(DELETE)	\
	each(EXISTS) each(BATCH) each(QUERY) each(MULTI_GET) each(STAT)			\
	each(INDEX_CREATE) each(INDEX_DROP) each(INDEX_LIST) each(COMPACT) each(SETTLE)	\
	each(TENANT_CREATE) each(TENANT_DESTROY) each(TENANT_SET) each(TENANT_LIST)	\
	each(SNAPSHOT_CREATE) each(SNAPSHOT_DROP) each(SNAPSHOT_ROLLBACK)		\
	each(SNAPSHOT_LIST) each(SNAPSHOT_OPEN)						\
	each(DEVICE_STAT) each(FSCK) each(GROW) each(INDEX_TEXT)

#define KVSSD_DEFINE_OPCODE(name) TRACE_DEFINE_ENUM(KVSSD_CMD_##name);
#define KVSSD_NAME_OPCODE(name) { KVSSD_CMD_##name, #name },
#define kvssd_show_opcode(opcode) \
	__print_symbolic(opcode, KVSSD_TRACED_OPCODES(KVSSD_NAME_OPCODE) { 0, "FLUSH" })

KVSSD_TRACED_OPCODES(KVSSD_DEFINE_OPCODE)

DECLARE_EVENT_CLASS(kvssd_call,
	TP_PROTO(const struct kvssd_request *req),
	TP_ARGS(req),
	TP_STRUCT__entry(
		__field(const void *, req)
		__field(u32, ctl)
		__field(u32, nsid)
		__field(u32, key_len)
		__field(u32, data_len)
		__field(u32, flags)
		__field(int, result)
		__field(u8, opcode)
	),
	TP_fast_assign(
		__entry->req = req;
		__entry->ctl = READ_ONCE(req->node->dev->instance);
		__entry->nsid = req->call.nsid;
		__entry->key_len = req->call.io.key_len;
		__entry->data_len = req->call.io.data_len;
		__entry->flags = req->call.io.flags;
		__entry->result = req->call.result;
		__entry->opcode = req->call.type->opcode;
	),
	TP_printk("req=%p ctl=%u nsid=%u %s key_len=%u data_len=%u flags=%#x",
		  __entry->req, __entry->ctl, __entry->nsid, kvssd_show_opcode(__entry->opcode),
		  __entry->key_len, __entry->data_len, __entry->flags)
);

DEFINE_EVENT(kvssd_call, kvssd_call_start,
	TP_PROTO(const struct kvssd_request *req),
	TP_ARGS(req)
);

DEFINE_EVENT_PRINT(kvssd_call, kvssd_call_end,
	TP_PROTO(const struct kvssd_request *req),
	TP_ARGS(req),
	TP_printk("req=%p ctl=%u nsid=%u %s result=%d",
		  __entry->req, __entry->ctl, __entry->nsid, kvssd_show_opcode(__entry->opcode),
		  __entry->result)
);

TRACE_EVENT(kvssd_answer,
	TP_PROTO(const struct kvssd_request *req, int status, u32 result),
	TP_ARGS(req, status, result),
	TP_STRUCT__entry(
		__field(const void *, req)
		__field(u32, len)
		__field(u32, page_offset)
		__field(int, status)
		__field(u32, result)
		__field(u8, opcode)
		__field(bool, bounced)
	),
	TP_fast_assign(
		__entry->req = req;
		__entry->len = req->transfer.step.command.data_len;
		__entry->page_offset = req->transfer.nr_vecs ? req->transfer.vecs[0].bv_offset : 0;
		__entry->status = status;
		__entry->result = result;
		__entry->opcode = req->transfer.step.command.opcode;
		__entry->bounced = req->transfer.bounced;
	),
	TP_printk("req=%p %s len=%u page_offset=%u bounced=%d status=%d result=%#x",
		  __entry->req, kvssd_show_opcode(__entry->opcode), __entry->len,
		  __entry->page_offset, __entry->bounced, __entry->status, __entry->result)
);
/* clang-format on */

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
