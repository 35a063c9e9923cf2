/* SPDX-License-Identifier: MIT */
/*
 * A command declares itself in its own file. Parsing, --help, suggestions and
 * shell completion all follow from the declaration:
 *
 *	static const struct command_option options[] = {
 *		{ .name = "user", .argument = "U", .help = "who gets access" },
 *		{}
 *	};
 *
 *	COMMAND(grant) = {
 *		.name = "grant",
 *		.operands = "TENANT",
 *		...
 *	};
 */
#ifndef KVCTL_COMMAND_H
#define KVCTL_COMMAND_H

#include <stdbool.h>
#include <stdint.h>

#include "memory.h"

struct command_option {
	const char *name; /* without the dashes */
	/* Its name in the help, or its choices as "a|b"; NULL for a flag. */
	const char *argument;
	const char *help;
	char letter;
	bool repeats; /* otherwise a second value is wrong usage */
};

/* Shared options: --no-sync where it saves time, and where it is merely accepted. */
extern const struct command_option sync_options[], durable_options[];
/* --at, for the commands that can read a snapshot. */
extern const struct command_option at_options[];

/* The headings of kvctl --help. */
enum command_group {
	GROUP_RECORDS,
	GROUP_QUERIES,
	GROUP_TENANTS,
	GROUP_SNAPSHOTS,
	GROUP_DEVICES,
	GROUP_HIDDEN,
};

struct args;

struct command {
	const char *name; /* "put", or two words: "index create" */
	const char *operands; /* "TENANT KEY [VALUE]" or "TENANT KEY...", which says how many */
	const char *surplus_hint; /* optional; what a user who gives one too many may have meant */
	const char *summary; /* one line, in lower case, with no full stop */
	const char *details; /* optional lines, each ending in a newline */
	const char *examples; /* likewise, but required */
	const struct command_option *options; /* optional; ends with {} */
	const struct command_option *shared_options; /* likewise */
	enum command_group group;
	int (*run)(const struct args *args); /* returns an enum status */
};

#define COMMAND(id)                                                               \
	static const struct command id##_command;                                 \
	static const struct command *const id##_entry                             \
		__attribute__((used, section("kvctl_commands"))) = &id##_command; \
	static const struct command id##_command

/* One option or, if option is NULL, one operand. A flag's value is "". */
struct arg {
	const struct command_option *option;
	const char *value;
};

struct args {
	const struct command *command;
	const char **operands; /* ends with NULL */
	int operand_count;
	struct arg *all; /* in the order given */
	int count;
	bool wants_help;
};

/* NULL if the option was not given. */
const char *args_value(const struct args *args, const char *name);
#define args_flag(args, name) (args_value(args, name) != NULL)
/* The place of the value among the option's choices, or otherwise. */
int args_choice(const struct args *args, const char *name, int otherwise);
bool arg_is(const struct arg *arg, const char *name);

/* These report wrong usage and return a status. An absent option leaves *value. */
int args_size(const struct args *args, const char *name, uint64_t *value);
int args_number(const struct args *args, const char *name, uint64_t min, uint64_t max,
		uint64_t *value);
/* A duration, or "none" for KVSSD_TTL_NONE. The text may be NULL; what names it in a message. */
int parse_ttl(const char *what, const char *text, uint64_t *ttl);
/* At most one of the options named, up to a NULL, may be given. */
int args_exclusive(const struct args *args, ...) __attribute__((sentinel));

/* For main(), help and completion. */

/* These two return NULL past the last. */
const struct command *command_at(size_t index);
const struct command_option *command_option_at(const struct command *command, size_t index);

/* Set the first three, and zero the rest. */
struct word_reader {
	const struct command *command;
	char **words;
	int count;
	int next;
	bool options_ended;
};

enum word_kind {
	WORD_END,
	WORD_OPERAND,
	WORD_OPTION,
	WORD_UNKNOWN_OPTION, /* the arg's value is the word */
	WORD_LACKS_VALUE,
	WORD_UNWANTED_VALUE,
};

/* Takes the next operand, or the next option with its value. */
enum word_kind word_read(struct word_reader *reader, struct arg *arg);
/* A lone dash and a negative number are operands. */
bool is_option_word(const char *word);
bool option_has_choices(const struct command_option *option);
/* Finds the command that the words name, and moves its own words out of them. */
const struct command *command_extract(char **words, int *count);
int args_parse(struct args *args, const struct command *command, char **words, int count);
void args_free(struct args *args);

void help_command(const struct command *command);
/* Answers a command line that names no command, and returns an enum status. */
int help_without_command(char **words, int count);

#endif
