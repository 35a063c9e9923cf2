// SPDX-License-Identifier: MIT
#include <errno.h>

#include "error.h"
#include "kvssd.h"
#include "span.h"

/* What each errno means when a device answers with it. */
static const char *const meanings[] = {
	[ENOENT] = "no such key",
	[EEXIST] = "the key exists",
	[ECANCELED] = "the key does not hold the expected value",
	[EDOM] = "an increment met something other than a whole number",
	[ERANGE] = "the result of an increment would not fit its 64 bits, or its field",
	[EILSEQ] = "a patch, or the increment of an attribute, met a value that is not JSON",
	[ETIME] = "no host has told the device the time yet, so nothing can be given an expiry",
	[ENODEV] = "the tenant or its device no longer exists",
	[ENOSPC] = "no space left on the device, or on the file system under its image",
	[EDQUOT] = "the tenant's quota is used up",
	[EROFS] = "the tenant or its device is read-only",
	[EUCLEAN] = "stored data is damaged; kvctl fsck says which",
	[ESTALE] =
		"the device had to drop this cursor or transfer, since too many were open or it needed their room; start it again",
	[EIDRM] = "the snapshot has been dropped",
	[ENOBUFS] = "the device has too little memory for this request",
	[E2BIG] = "the request is past a limit of the device",
	[EBADMSG] = "the device refused a malformed query or attribute",
	[EMEDIUMTYPE] = "not a kvssd image",
	[EPROTONOSUPPORT] = "formatted by a newer release of kvssd",
	[ENOTCONN] = "the link to the device is down",
	[ECONNRESET] = "the link to the device dropped; a change in flight may or may not be made",
	[EPROTO] = "the device's answer makes no sense",
};

const char *kvssd_strerror(int err)
{
	static __thread char buf[128];
	int positive = err < 0 ? (int)(0U - (unsigned int)err) : err;
	const char *meaning = (size_t)positive < ARRAY_SIZE(meanings) ? meanings[positive] : NULL;

	return error_detail(-positive) ?: meaning ?: strerror_r(positive, buf, sizeof(buf));
}
