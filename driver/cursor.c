// SPDX-License-Identifier: GPL-2.0
/*
 * A handle is a number, chosen by the host, under which the device keeps a cursor or the
 * parts of a large transfer. A node's table maps each handle in use either to the open file
 * whose cursor it is, or to KVSSD_HANDLE_BUSY while a request owns it. A file can name only
 * the handles that map to itself, so it cannot read another's cursor.
 */
#include "driver.h"

/* Well above the device's limit, as it counts the cursors that the device dropped. */
#define KVSSD_FILE_CURSORS_MAX 1024

#define KVSSD_HANDLE_BUSY xa_mk_value(0)

static void kvssd_cursor_uncount(struct kvssd_file *file)
{
	atomic_dec(&file->cursors);
	kvssd_count(file->node, KVSSD_COUNT_CURSORS, -1);
}

/* Checks that a cursor which the request names is its file's. A CLOSE takes the handle over. */
int kvssd_cursor_check(struct kvssd_request *req)
{
	struct xarray *handles = &req->node->handles;
	struct kvssd_file *file = req->file;
	u32 id = req->call.io.id;

	/* An unnamed snapshot is a cursor, but a read at it has a handle of its own. */
	if (req->call.io.flags & KVSSD_AT_CURSOR)
		return xa_load(handles, id) == file ? 0 : -EINVAL;
	if (!(req->call.type->traits & KVSSD_TAKES_CURSOR))
		return 0;
	req->call.handle = id;
	if (req->call.type->opcode != KVSSD_CMD_CLOSE)
		return xa_load(handles, id) == file ? 0 : -EINVAL;

	if (xa_cmpxchg(handles, id, file, KVSSD_HANDLE_BUSY, GFP_KERNEL) != file)
		return -EINVAL;
	kvssd_cursor_uncount(file);
	req->owns_handle = true;
	return 0;
}

/* Gives a request a new handle, if it needs one. */
int kvssd_handle_alloc(struct kvssd_request *req)
{
	struct kvssd_node *node = req->node;
	bool is_cursor = req->call.type->traits & KVSSD_OPENS_CURSOR;
	int err;

	if (req->call.handle || !kvssd_call_uses_handle(&req->call))
		return 0;
	if (is_cursor && !atomic_add_unless(&req->file->cursors, 1, KVSSD_FILE_CURSORS_MAX))
		return -EMFILE;
	err = xa_alloc_cyclic(&node->handles, &req->call.handle, KVSSD_HANDLE_BUSY,
			      XA_LIMIT(1, INT_MAX), &node->next_handle, GFP_KERNEL);
	if (err < 0) {
		if (is_cursor)
			atomic_dec(&req->file->cursors);
		return err;
	}
	if (is_cursor)
		kvssd_count(node, KVSSD_COUNT_CURSORS, 1);
	req->owns_handle = true;
	return 0;
}

/* Tells the device to drop a busy handle, without waiting, and then frees it. */
static void kvssd_handle_close(struct kvssd_node *node, u32 handle)
{
	const struct kvssd_io io = { .id = handle };
	struct kvssd_request *req = kvssd_request_new(node, KVSSD_IOC_CLOSE, &io);
	int err;

	/* The device then drops the cursor when it needs the room. */
	if (IS_ERR(req)) {
		xa_erase(&node->handles, handle);
		return;
	}
	req->call.handle = handle;
	req->owns_handle = true;
	req->release = kvssd_handle_release;
	err = kvssd_request_connect(req);
	if (err)
		kvssd_request_fail(req, err);
	else
		kvssd_request_start_async(req);
}

/* Disposes of an ended request's handle. delivered: the program gets its result. */
void kvssd_handle_release(struct kvssd_request *req, bool delivered)
{
	struct kvssd_call *call = &req->call;
	bool in_device = req->aborted;

	if (!req->owns_handle)
		return;
	if (call->type->traits & KVSSD_OPENS_CURSOR) {
		if (call->result > 0 && delivered) {
			xa_store(&req->node->handles, call->handle, req->file, GFP_KERNEL);
			return;
		}
		kvssd_cursor_uncount(req->file);
		in_device |= call->result > 0;
	}
	if (in_device && req->file)
		kvssd_handle_close(req->node, call->handle);
	else
		xa_erase(&req->node->handles, call->handle);
}

/* The descriptor is closed, so no request can add to its cursors any more. */
void kvssd_cursors_close(struct kvssd_file *file)
{
	struct kvssd_node *node = file->node;
	unsigned long handle;
	void *owner;

	if (!atomic_read(&file->cursors))
		return;
	xa_for_each(&node->handles, handle, owner) {
		if (owner != file)
			continue;
		xa_store(&node->handles, handle, KVSSD_HANDLE_BUSY, GFP_KERNEL);
		kvssd_cursor_uncount(file);
		kvssd_handle_close(node, handle);
	}
}
