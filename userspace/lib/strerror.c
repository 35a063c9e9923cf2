// SPDX-License-Identifier: MIT
#include <errno.h>
#include <string.h>

#include "error.h"
#include "kvssd.h"

/* What each errno means when a device answers with it. */
static const char *meaning(int err)
{
	switch (err) {
	case ENOENT:
		return "no such key";
	case EEXIST:
		return "the key exists";
	case ECANCELED:
		return "the key does not hold the expected value";
	case ENODEV:
		return "the tenant or its device no longer exists";
	case ENOSPC:
		return "no space left on the device, or on the file system under its image";
	case EDQUOT:
		return "the tenant's quota is used up";
	case EROFS:
		return "the device is read-only, or only a newer release may write it";
	case EUCLEAN:
		return "stored data is damaged; kvctl fsck says which";
	case ESTALE:
		return "the device had to drop this cursor or transfer; start it again";
	case ENOBUFS:
		return "the device has too little memory for this request";
	case E2BIG:
		return "the request is past a limit of the device";
	case EBADMSG:
		return "the device refused a malformed query or attribute";
	case EMEDIUMTYPE:
		return "not a kvssd image";
	case EPROTONOSUPPORT:
		return "formatted by a newer release of kvssd";
	case ENOTCONN:
		return "the link to the device is down";
	case ECONNRESET:
		return "the link to the device dropped; a change in flight may or may not be made";
	case EPROTO:
		return "the device's answer makes no sense";
	default:
		return NULL;
	}
}

const char *kvssd_strerror(int err)
{
	static __thread char buf[128];
	int positive = err < 0 ? (int)(0U - (unsigned int)err) : err;

	return error_detail(-positive)	 ?:
		       meaning(positive) ?:
					   strerror_r(positive, buf, sizeof(buf));
}
