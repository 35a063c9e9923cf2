/* SPDX-License-Identifier: MIT */
/*
 * Judges any JSON text, where json/scan.h takes only objects, and says where it goes wrong. The
 * two agree on every object. Nothing here waits.
 */
#ifndef KVSSD_JSON_SYNTAX_H
#define KVSSD_JSON_SYNTAX_H

#include "json/scan.h"

enum json_fault {
	JSON_SOUND,
	JSON_LACKS_VALUE,
	JSON_LACKS_NAME,
	JSON_LACKS_COLON,
	JSON_LACKS_COMMA,
	JSON_BAD_STRING,
	JSON_TOO_DEEP,
	JSON_GOES_ON, /* after its end */
};

struct json_verdict {
	enum json_fault fault;
	uint32_t at; /* the offset of the token at fault */
	uint32_t members; /* of all its objects */
};

struct json_verdict json_judge(const uint8_t *text, uint32_t len);

#endif
