/* SPDX-License-Identifier: MIT */
/*
 * A failed call returns a negative errno, and leaves a sentence that names the
 * cause. Each thread keeps only its latest one, which kvssd_strerror() returns.
 */
#ifndef KVSSD_COMMON_ERROR_H
#define KVSSD_COMMON_ERROR_H

#include <stddef.h>

#define ERROR_DETAIL_MAX 512

struct kept_error {
	int err;
	char detail[ERROR_DETAIL_MAX];
};

void error_describe(int err, const char *format, ...) __attribute__((format(printf, 2, 3)));
void error_forget(void);
/* The sentence, if err is this thread's latest failure and has one; else NULL. */
const char *error_detail(int err);
/* Describes errno as "WHAT: reason", and returns -errno. */
int fail_errno(const char *what);
/* These go around the cleaning up after a failure, which may fail too. */
void error_keep(struct kept_error *kept);
void error_put_back(const struct kept_error *kept);

/*
 * return fail(-EINVAL, "a key has 1 to %d bytes", KVSSD_KEY_MAX);
 * Lower case, with no full stop, and without the name that the caller opened.
 * The arguments may include kvssd_strerror(), to add to a detail.
 */
#define fail(err, ...)                                \
	({                                            \
		int failure = (err);                  \
		error_describe(failure, __VA_ARGS__); \
		failure;                              \
	})

/* Drops an older detail, for a failure that has none. */
static inline int fail_plainly(int err)
{
	error_forget();
	return err;
}

#endif
