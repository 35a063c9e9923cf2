// SPDX-License-Identifier: GPL-2.0
#include <glob.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "helpers.h"

void give_up(const char *file, int line, const char *what)
{
	fprintf(stderr, "# %s:%d: failed: %s (errno %d)\n", file, line, what, errno);
	abort();
}

const char *control_path(void)
{
	return getenv("KVSSD_CONTROL") ?: "/dev/kvssdctl0";
}

int call(int fd, uint32_t number, const struct kvssd_io *io)
{
	int result = ioctl(fd, number, io);

	return result < 0 ? -errno : result;
}

int call_plain(int fd, uint32_t number)
{
	return call_data(fd, number, NULL, 0);
}

int call_data(int fd, uint32_t number, const void *data, size_t len)
{
	return call(fd, number, &(struct kvssd_io){ .data = ADDRESS(data), .data_len = len });
}

int call_key(int fd, uint32_t number, const char *key, const void *data, size_t len, uint32_t flags)
{
	struct kvssd_io io = {
		.key = ADDRESS(key),
		.key_len = strlen(key),
		.data = ADDRESS(data),
		.data_len = len,
		.flags = flags,
	};

	return call(fd, number, &io);
}

int put(int fd, const char *key, const char *value)
{
	return call_key(fd, KVSSD_IOC_PUT, key, value, strlen(value), 0);
}

bool holds(int fd, const char *key, const char *value)
{
	char found[256] = "";
	int len = call_key(fd, KVSSD_IOC_GET, key, found, sizeof(found), 0);

	return len == (int)strlen(value) && !memcmp(found, value, len);
}

int call_snapshot(int fd, uint32_t number, const char *name)
{
	struct kvssd_snapshot snapshot = {};

	snprintf(snapshot.name, sizeof(snapshot.name), "%s", name);
	return call_data(fd, number, &snapshot, sizeof(snapshot));
}

int cursor_read(int fd, int cursor, void *data, size_t len)
{
	struct kvssd_io io = { .data = ADDRESS(data), .data_len = len, .id = cursor };

	return call(fd, KVSSD_IOC_READ, &io);
}

int cursor_close(int fd, int cursor)
{
	return call(fd, KVSSD_IOC_CLOSE, &(struct kvssd_io){ .id = cursor });
}

int cursor_drain(int fd, int cursor, void *data, size_t room, size_t chunk)
{
	size_t len = 0;
	int result;

	if (cursor < 0)
		return cursor;
	do {
		must(len < room);
		result = cursor_read(fd, cursor, data + len,
				     room - len < chunk ? room - len : chunk);
		if (result < 0) {
			cursor_close(fd, cursor);
			return result;
		}
		len += result & ~KVSSD_READ_MORE;
	} while (result & KVSSD_READ_MORE);
	return cursor_close(fd, cursor) ?: (int)len;
}

int count_rows(const void *rows, size_t len, enum kvssd_row_type type)
{
	struct kvssd_row_header header;
	size_t at = 0;
	int count = 0;

	while (at < len) {
		memcpy(&header, rows + at, sizeof(header));
		count += header.type == type;
		at += sizeof(header) + header.key_len + header.value_len;
	}
	must(at == len);
	return count;
}

size_t add_op(void *batch, size_t len, enum kvssd_op_type type, const char *key, const char *value)
{
	struct kvssd_op op = {
		.type = type,
		.key_len = strlen(key),
		.value_len = value ? strlen(value) : 0,
	};
	void *end = mempcpy(mempcpy(batch + len, &op, sizeof(op)), key, op.key_len);

	return (value ? mempcpy(end, value, op.value_len) : end) - batch;
}

void fill_tenant(int fd, int count, size_t len)
{
	char *batch = malloc(count * (len + 32)), *value = calloc(1, len + 1);
	size_t used = 0;
	char key[16];

	must(batch && value);
	memset(value, 'v', len);
	for (int i = 0; i < count; i++) {
		snprintf(key, sizeof(key), "key%06d", i);
		used = add_op(batch, used, KVSSD_OP_PUT, key, value);
	}
	must(call_data(fd, KVSSD_IOC_BATCH, batch, used) == 0);
	free(value);
	free(batch);
}

/* -1 if there is no such file. */
long long sysfs_number(const char *node, const char *file)
{
	char path[128], text[32] = "";
	ssize_t len;
	int fd;

	snprintf(path, sizeof(path), "/sys/class/kvssd/%s/%s", node, file);
	fd = open(path, O_RDONLY);
	if (fd < 0)
		return -1;
	len = read(fd, text, sizeof(text) - 1);
	close(fd);
	return len > 0 ? strtoll(text, NULL, 10) : -1;
}

long long device_cursors(int fd)
{
	struct kvssd_tenant_stat stat = {};
	int len = call_data(fd, KVSSD_IOC_STAT, &stat, sizeof(stat));

	return len < 0 ? len : (long long)stat.cursors;
}

bool tenant_find_node(struct tenant *tenant)
{
	bool found = false;
	char pattern[128];
	glob_t nodes;

	snprintf(pattern, sizeof(pattern), "/sys/class/kvssd/%s/kvssd*", basename(control_path()));
	if (glob(pattern, 0, NULL, &nodes))
		return false;
	for (size_t i = 0; i < nodes.gl_pathc && !found; i++) {
		const char *node = basename(nodes.gl_pathv[i]);

		found = sysfs_number(node, "nsid") == tenant->nsid;
		if (found)
			snprintf(tenant->node, sizeof(tenant->node), "%s", node);
	}
	globfree(&nodes);
	return found;
}

int tenant_open(const struct tenant *tenant, int flags)
{
	char path[64];
	int fd;

	snprintf(path, sizeof(path), "/dev/%s", tenant->node);
	fd = open(path, flags | O_CLOEXEC);
	return fd < 0 ? -errno : fd;
}

void tenant_create(struct tenant *tenant, const char *name)
{
	struct kvssd_tenant wanted = {};
	static int serial;
	int nsid;

	if (name)
		snprintf(wanted.name, sizeof(wanted.name), "%s", name);
	else
		snprintf(wanted.name, sizeof(wanted.name), "selftest-%d-%d", getpid(), serial++);
	memcpy(tenant->name, wanted.name, sizeof(tenant->name));
	tenant->control = open(control_path(), O_RDWR | O_CLOEXEC);
	must(tenant->control >= 0);
	nsid = call_data(tenant->control, KVSSD_IOC_TENANT_CREATE, &wanted, sizeof(wanted));
	must(nsid > KVSSD_ANCHOR_NSID);
	tenant->nsid = nsid;
	/* With no waiting: the ioctl returns once the node is there. */
	must(tenant_find_node(tenant));
	tenant->fd = tenant_open(tenant, O_RDWR);
	must(tenant->fd >= 0);
}

int tenant_destroy(const struct tenant *tenant)
{
	struct kvssd_tenant which = { .nsid = tenant->nsid };

	return call_data(tenant->control, KVSSD_IOC_TENANT_DESTROY, &which, sizeof(which));
}

void tenant_clean_up(struct tenant *tenant)
{
	tenant_destroy(tenant);
	close(tenant->fd);
	close(tenant->control);
}

bool is_ioctl(uint32_t number)
{
	return kvssd_call_type_of(number);
}

bool is_for_tenants(uint32_t number)
{
	return kvssd_call_type_of(number)->traits & KVSSD_ON_TENANT;
}

int name_an_expression(int fd)
{
	const struct {
		struct kvssd_index index;
		char expression[6];
	} definition = {
		{ .kind = KVSSD_INDEX_VALUE, .text_len = 4, .program_len = 2, .attr = "key" },
		{ 'n', 'u', 'l', 'l', 0, KVSSD_X_NULL },
	};

	return call_data(fd, KVSSD_IOC_INDEX_CREATE, &definition,
			 sizeof(definition.index) + sizeof(definition.expression));
}

int cursor_for(const struct tenant *tenant, uint32_t number)
{
	const struct kvssd_backup backup = {};

	if (number == KVSSD_IOC_BACKUP_STEP)
		return call_data(tenant->fd, KVSSD_IOC_BACKUP, &backup, sizeof(backup));
	return call_plain(tenant->fd, KVSSD_IOC_QUERY);
}

struct kvssd_io valid_io(const struct tenant *tenant, uint32_t number, int cursor)
{
	const struct kvssd_call_type *type = kvssd_call_type_of(number);
	static union {
		struct kvssd_tenant tenant;
		struct kvssd_index index;
		char bytes[PAGE];
		struct kvssd_snapshot snapshot;
		struct kvssd_backup_step step;
	} data;
	struct kvssd_io io = {};

	memset(&data, 0, sizeof(data));
	io.data_len =
		type->opcode & 2 && type->data_max > sizeof(data) ? sizeof(data) : type->data_min;
	if (number == KVSSD_IOC_PUT) {
		io.data_len = 3;
	} else if (number == KVSSD_IOC_BATCH) {
		io.data_len = add_op(&data, 0, KVSSD_OP_PUT, "key", "new");
	} else if (number == KVSSD_IOC_UPDATE) {
		/* Any eight bytes are a number to add, and the key is gone again afterwards. */
		io.data_len = add_op(&data, 0, KVSSD_OP_INCR, "number", "12345678");
		io.data_len = add_op(&data, io.data_len, KVSSD_OP_DELETE, "number", NULL);
		io.data_len += sizeof(int64_t);
		io.id = 1;
	} else if (number == KVSSD_IOC_MULTI_GET) {
		io.data_len = add_op(&data, 0, KVSSD_OP_GET, "key", NULL);
	} else if (number == KVSSD_IOC_QUERY) {
		data.bytes[0] = KVSSD_Q_KEYS_ONLY;
		io.data_len = sizeof(struct kvssd_clause);
	} else if (number == KVSSD_IOC_DELETE_MATCHES) {
		const struct kvssd_clause prefix = { KVSSD_Q_KEY_PREFIX, .arg_len = 1 };

		/* No key starts with a NUL, so it does not race with a test's later puts. */
		memcpy(&data, &prefix, sizeof(prefix));
		io.data_len = sizeof(prefix) + 1;
	} else if (number == KVSSD_IOC_INDEX_CREATE || number == KVSSD_IOC_INDEX_DROP) {
		data.index = (struct kvssd_index){ .kind = KVSSD_INDEX_VALUE, .attr = "a" };
	} else if (number == KVSSD_IOC_SNAPSHOT_CREATE || number == KVSSD_IOC_SNAPSHOT_DROP) {
		strcpy(data.snapshot.name, "made");
	} else if (number == KVSSD_IOC_SNAPSHOT_ROLLBACK) {
		strcpy(data.snapshot.name, "kept");
	} else if (number == KVSSD_IOC_BACKUP_STEP) {
		data.step.type = KVSSD_BACKUP_ALL;
	} else if (number == KVSSD_IOC_TENANT_CREATE) {
		data.tenant = (struct kvssd_tenant){ .name = "selftest-unwanted" };
	} else if (number == KVSSD_IOC_TENANT_DESTROY || number == KVSSD_IOC_TENANT_SET) {
		data.tenant.nsid = tenant->nsid;
	}
	if (io.data_len)
		io.data = ADDRESS(&data);
	if (type->traits & KVSSD_TAKES_KEY) {
		io.key = ADDRESS("key");
		io.key_len = 3;
	}
	if (type->traits & KVSSD_TAKES_CURSOR)
		io.id = cursor;
	if (number == KVSSD_IOC_TENANT_STAT)
		io.id = tenant->nsid;
	return io;
}

uint32_t next_random(uint64_t *state)
{
	*state = *state * 6364136223846793005ULL + 1442695040888963407ULL;
	return *state >> 32;
}

void fill_random(void *data, size_t len, uint64_t seed)
{
	for (size_t at = 0; at < len; at += sizeof(uint32_t)) {
		uint32_t word = next_random(&seed);

		memcpy(data + at, &word, len - at < sizeof(word) ? len - at : sizeof(word));
	}
}

void *guarded_memory(size_t len)
{
	size_t size = (len + PAGE - 1) / PAGE * PAGE;
	void *start =
		mmap(NULL, size + PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	must(start != MAP_FAILED && !mprotect(start + size, PAGE, PROT_NONE));
	return start + size - len;
}

bool shell(const char *format, ...)
{
	char command[512];
	va_list args;

	va_start(args, format);
	vsnprintf(command, sizeof(command), format, args);
	va_end(args);
	return system(command) == 0;
}

bool kill_child(pid_t child)
{
	int status;

	must(child > 0 && !kill(child, SIGKILL) && waitpid(child, &status, 0) == child);
	return WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL;
}
