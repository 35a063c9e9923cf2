// SPDX-License-Identifier: MIT
/* kvssd_load() as a program calls it. The command line's tests cover the formats. */
#include <pthread.h>
#include <sys/mman.h>

#include "rig.h"

/* This thread's allocation with this number fails. 0 is none. */
static __thread long allocations_left;

/* NOLINTBEGIN(bugprone-reserved-identifier, cert-dcl37-c, cert-dcl51-cpp): the linker's names */
#define FAILING(function, parameters, ...)                                                       \
	void *__real_##function parameters;                                                      \
	void *__wrap_##function parameters;                                                      \
	void *__wrap_##function parameters                                                       \
	{                                                                                        \
		return allocations_left && !--allocations_left ? NULL :                          \
								 __real_##function(__VA_ARGS__); \
	}

FAILING(calloc, (size_t count, size_t size), count, size)
FAILING(realloc, (void *old, size_t size), old, size)
FAILING(reallocarray, (void *old, size_t count, size_t size), old, count, size)
/* NOLINTEND(bugprone-reserved-identifier, cert-dcl37-c, cert-dcl51-cpp) */

struct call {
	const char *tenant;
	struct kvssd_load_options options;
	struct kvssd_load_result result;
	char notes[1024];
	int holds, releases;
	uint64_t cancel_after; /* records; 0 is never */
};

static void take_note(void *context, const char *text)
{
	struct call *call = context;
	size_t len = strlen(call->notes);

	snprintf(call->notes + len, sizeof(call->notes) - len, "%s\n", text);
}

static int take_progress(void *context, const struct kvssd_progress *progress)
{
	const struct call *call = context;

	return call->cancel_after && progress->records >= call->cancel_after;
}

static void take_hold(void *context, int held)
{
	struct call *call = context;

	*(held ? &call->holds : &call->releases) += 1;
}

static int load_from(struct call *call, int fd)
{
	int err;

	call->options.size = sizeof(call->options);
	call->options.fd = fd;
	call->options.note = take_note;
	call->options.progress = take_progress;
	call->options.hold = take_hold;
	call->options.context = call;
	err = kvssd_load(call->tenant, NULL, &call->options, &call->result);
	/* The descriptor is still the caller's. */
	return close(fd) ? -EBADF : err;
}

static int file_of(const char *text)
{
	int fd = memfd_create("input", 0);

	return pwrite(fd, text, strlen(text), 0) < 0 ? -1 : fd;
}

static int pipe_of(const char *text)
{
	int ends[2];

	assert_int_equal(pipe(ends), 0);
	assert_int_equal(write(ends[1], text, strlen(text)), strlen(text));
	close(ends[1]);
	return ends[0];
}

static void assert_value(struct kvssd *kv, const char *key, const char *expected)
{
	char value[100] = "";

	assert_int_equal(kvssd_get(kv, key, strlen(key), value, sizeof(value) - 1),
			 strlen(expected));
	assert_string_equal(value, expected);
}

static void a_load_counts_and_tells_through_callbacks(void **state)
{
	struct rig *rig = *state;
	struct call call = { rig_tenant_path(rig, "first"),
			     .options = { .flags = KVSSD_LOAD_SKIP_BAD,
					  .key = "id",
					  .texts = (const char *[]){ "id", NULL } } };
	const int is_image = kvssd_name_transport(call.tenant, NULL) == KVSSD_TRANSPORT_IMAGE;

	assert_ok(load_from(&call, pipe_of("id,n\n1,5\n2,6\n3,7,8\n1,9\n")));
	assert_value(rig->kv, "1", "{\"id\":\"1\",\"n\":9}");
	assert_int_equal(call.result.stored, 3);
	assert_int_equal(call.result.replaced, 1);
	assert_int_equal(call.result.skipped, 1);
	assert_int_equal(call.result.fault, KVSSD_FAULT_NONE);
	assert_string_equal(
		call.notes,
		"the input: line 4 is skipped: the row has 3 cells, but there are 2 columns\n");
	assert_int_equal(call.holds > 0, is_image);
	assert_int_equal(call.holds, call.releases);
}

static void assert_refused(struct call *call, const char *text, int err,
			   enum kvssd_load_fault fault, const char *words)
{
	assert_fails(load_from(call, file_of(text)), err, words);
	assert_int_equal(call->result.fault, fault);
	if (!strstr(call->result.error, words))
		fail_msg("\"%s\" lacks \"%s\"", call->result.error, words);
}

static void a_failure_is_returned_with_its_cause(void **state)
{
	struct rig *rig = *state;
	struct call call = { .tenant = rig_tenant_path(rig, "first") };

	assert_refused(&call, "{}", -EINVAL, KVSSD_FAULT_OPTIONS, "no key attribute");
	call.options.key = "id";
	assert_refused(&call, "{\"id\":1}\n{\"id\":02}\n", -EBADMSG, KVSSD_FAULT_RECORD,
		       "line 2: a number has a leading zero");
	assert_int_equal(call.result.stored, 1);
	assert_refused(&call, "a,b\n1,2\n", -EBADMSG, KVSSD_FAULT_INPUT, "no column 'id'");
	assert_non_null(strstr(call.result.detail, "its columns are 'a', 'b'"));
	assert_int_equal(kvssd_load(call.tenant, "/absent", &call.options, &call.result), -ENOENT);
	assert_int_equal(call.result.fault, KVSSD_FAULT_OPEN_INPUT);

	call.tenant = rig_tenant_path(rig, "small");
	assert_refused(&call, "{}", -ENOENT, KVSSD_FAULT_OPEN_TENANT, "no tenant 'small'");
	assert_ok(kvssd_close(rig_add_tenant(rig, "small", 4)));
	assert_refused(&call, "\n{\"id\":1}", -EDQUOT, KVSSD_FAULT_TENANT, "quota");
	assert_int_equal(call.result.next_line, 2);
	call.options.flags = 1U << 31;
	assert_refused(&call, "{}", -EINVAL, KVSSD_FAULT_OPTIONS, "unknown size or flag");
}

static void progress_can_cancel(void **state)
{
	struct rig *rig = *state;
	struct call call = { rig_tenant_path(rig, "first"), .options.flags = KVSSD_LOAD_AUTO_KEY,
			     .cancel_after = 2 };
	int ends[2];

	/* The writer stays, so only the callback can end this load. */
	assert_int_equal(pipe(ends), 0);
	assert_int_equal(write(ends[1], TEXT("{}\n{}\n{\"cut")), 11);
	assert_int_equal(load_from(&call, ends[0]), -EINTR);
	close(ends[1]);
	assert_int_equal(call.result.stored, 2);
	assert_counts(rig->kv, 2, 28);
}

static void *load_numbered(void *tenant)
{
	struct call call = { tenant, .options.flags = KVSSD_LOAD_AUTO_KEY };

	for (int i = 0; i < 10; i++)
		if (load_from(&call, file_of("n\n1\n2\n")))
			return tenant;
	return NULL;
}

static void threads_load_at_once(void **state)
{
	struct rig *rig = *state;
	char *tenant = (char *)rig_tenant_path(rig, "first");
	pthread_t threads[4];
	void *failed;

	for (int i = 0; i < 4; i++)
		assert_ok(pthread_create(&threads[i], NULL, load_numbered, tenant));
	for (int i = 0; i < 4; i++) {
		assert_ok(pthread_join(threads[i], &failed));
		assert_null(failed);
	}
	assert_counts(rig->kv, 80, 80 * (12 + strlen("{\"n\":1}")));
}

static int lowest_free_descriptor(void)
{
	int fd = dup(STDERR_FILENO);

	close(fd);
	return fd;
}

/* The leak checker sees what a failed load would leave behind. */
static void each_allocation_may_fail(void **state)
{
	static const char *const inputs[] = {
		"{\"rows\":[{\"\\u0069d\":\"a\",\n\"n\":1},{\"id\":\"b\" 1}]}",
		"Title\nID;n;n\na;\"say \"\"hi\"\"\";1,5\n",
	};
	struct rig *rig = *state;

	for (size_t i = 0; i < sizeof(inputs) / sizeof(inputs[0]); i++) {
		struct call call = { rig_tenant_path(rig, "first"),
				     .options = { .flags = KVSSD_LOAD_SKIP_BAD, .key = "id" } };
		const int lowest = lowest_free_descriptor();
		long failures = 0;
		int err;

		do {
			allocations_left = ++failures;
			err = load_from(&call, pipe_of(inputs[i]));
			assert_true(!err || err == -ENOMEM);
			assert_int_equal(call.holds, call.releases);
			assert_int_equal(lowest_free_descriptor(), lowest);
		} while (!allocations_left);
		allocations_left = 0;
		assert_ok(err);
		assert_true(failures > 10);
		assert_int_equal(call.result.stored, 1);
	}
	assert_value(rig->kv, "a", "{\"id\":\"a\",\"n\":\"say \\\"hi\\\"\",\"n_3\":1.5}");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_load_counts_and_tells_through_callbacks),
		cmocka_unit_test(a_failure_is_returned_with_its_cause),
		cmocka_unit_test(progress_can_cancel),
		cmocka_unit_test(threads_load_at_once),
	};
	const struct CMUnitTest on_image[] = { ON_IMAGE(each_allocation_may_fail) };

	return rig_run_everywhere(tests, sizeof(tests) / sizeof(tests[0])) +
	       cmocka_run_group_tests(on_image, NULL, NULL);
}
