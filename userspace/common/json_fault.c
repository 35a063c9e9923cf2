// SPDX-License-Identifier: MIT
#include <errno.h>

#include "error.h"
#include "json/syntax.h"
#include "json_fault.h"

static const char *const faults[] = {
	[JSON_LACKS_VALUE] = "expected a value",
	[JSON_LACKS_NAME] = "expected a name in double quotes",
	[JSON_LACKS_COLON] = "expected a colon",
	[JSON_LACKS_COMMA] = "expected a comma or a closing bracket",
	[JSON_BAD_STRING] = "a string is not closed, or has a bad escape or byte",
	[JSON_TOO_DEEP] = "it is nested too deeply",
	[JSON_GOES_ON] = "more follows its end",
};

int json_check(const char *what, const void *text, size_t len)
{
	const uint8_t *bytes = text;
	struct json_verdict verdict = json_judge(bytes, (uint32_t)len);
	unsigned int line = 1, column = 1;

	if (!verdict.fault)
		return 0;
	for (uint32_t i = 0; i < verdict.at; i++) {
		line += bytes[i] == '\n';
		column = bytes[i] == '\n' ? 1 : column + ((bytes[i] & 0xc0) != 0x80);
	}
	return fail(-EBADMSG, "%s is not valid JSON: %s, at line %u, column %u%s", what,
		    faults[verdict.fault], line, column,
		    verdict.at == len ? ", where it ends" : "");
}
