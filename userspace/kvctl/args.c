// SPDX-License-Identifier: MIT
/* Finds the command that a command line names, and parses the rest for it. */
#include <ctype.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "command.h"
#include "message.h"
#include "suggest.h"
#include "target.h"
#include "units.h"

#define OPTIONS_MAX 64 /* of one command */
#define LONG_OPTION 256 /* getopt_long() returns this plus the option's index */

/* The linker names the bounds of the section that COMMAND() fills. */
extern const struct command *const first_command[] __asm__("__start_kvctl_commands");
extern const struct command *const commands_end[] __asm__("__stop_kvctl_commands");

static const struct command_option help_option = {
	.name = "help",
	.letter = 'h',
	.help = "show this help",
};

const struct command_option sync_options[] = {
	{ "no-sync", .help = "return before the change is durable" }, {}
};

const struct command_option at_options[] = {
	{ "at", "SNAPSHOT", .help = "read this snapshot of the tenant" }, {}
};

const struct command_option durable_options[] = {
	{ "no-sync", .help = "accepted, but this change is always durable" }, {}
};

const struct command *command_at(size_t index)
{
	const struct command *const *entry = first_command + index;

	return entry < commands_end ? *entry : NULL;
}

const struct command_option *command_option_at(const struct command *command, size_t index)
{
	const struct command_option *lists[] = { command->options, command->shared_options };

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
		for (const struct command_option *option = lists[i]; option && option->name;
		     option++)
			if (!index--)
				return option;
	return index ? NULL : &help_option;
}

bool is_option_word(const char *word)
{
	return word[0] == '-' && word[1] && !isdigit((unsigned char)word[1 + (word[1] == '.')]);
}

/*
 * getopt_long() sees one option at a time, since it would take a negative number for
 * one. It also takes abbreviations and bundles, which we refuse: a new option would
 * change what they mean in a script.
 */
static enum word_kind read_option(struct word_reader *reader, char *word, struct arg *arg)
{
	bool is_last = reader->next == reader->count, is_long = word[1] == '-';
	char *argv[] = { "kvctl", word, is_last ? NULL : reader->words[reader->next], NULL };
	char letters[2 * OPTIONS_MAX + 3] = "+:", *next = letters + 2;
	const struct command_option *option;
	struct option longs[OPTIONS_MAX + 1] = {};
	int found, code;

	for (int i = 0; i < OPTIONS_MAX && (option = command_option_at(reader->command, i)); i++) {
		longs[i] =
			(struct option){ option->name, !!option->argument, NULL, LONG_OPTION + i };
		if (option->letter)
			next += sprintf(next, option->argument ? "%c:" : "%c", option->letter);
	}
	optind = 0;
	found = getopt_long(3 - is_last, argv, letters, longs, NULL);
	code = found == ':' || found == '?' ? optopt : found;
	for (int i = 0; (option = command_option_at(reader->command, i)); i++)
		if (code == (is_long ? LONG_OPTION + i : option->letter))
			break;
	if (!option || (is_long ? strcspn(word + 2, "=") != strlen(option->name) : word[2]))
		return WORD_UNKNOWN_OPTION;
	reader->next += optind - 2;
	*arg = (struct arg){ option, optarg ?: "" };
	return found == ':' ? WORD_LACKS_VALUE : found == '?' ? WORD_UNWANTED_VALUE : WORD_OPTION;
}

enum word_kind word_read(struct word_reader *reader, struct arg *arg)
{
	while (reader->next < reader->count) {
		char *word = reader->words[reader->next++];

		*arg = (struct arg){ .value = word };
		if (reader->options_ended || !is_option_word(word))
			return WORD_OPERAND;
		if (strcmp(word, "--") != 0)
			return read_option(reader, word, arg);
		reader->options_ended = true;
	}
	return WORD_END;
}

/* Whether the first operands spell the command's name; if so, places says where they are. */
static bool names_command(const struct command *command, char **words, int count, bool strict,
			  int places[2])
{
	struct word_reader reader = { command, words, .count = count };
	const char *name = command->name;
	struct arg arg;

	places[1] = -1;
	while (*name) {
		enum word_kind kind = word_read(&reader, &arg);
		size_t len = strcspn(name, " ");

		if (kind == WORD_END || (kind == WORD_UNKNOWN_OPTION && strict))
			return false;
		if (kind != WORD_OPERAND)
			continue;
		if (strncmp(arg.value, name, len) != 0 || arg.value[len])
			return false;
		*places++ = reader.next - 1;
		name += len + (name[len] == ' ');
	}
	return true;
}

const struct command *command_extract(char **words, int *count)
{
	const struct command *command;

	/* The second round finds the command to blame an unknown option on. */
	for (int strict = 1; strict >= 0; strict--) {
		for (size_t i = 0; (command = command_at(i)); i++) {
			int places[2] = {}, kept = 0;

			if (!names_command(command, words, *count, strict, places))
				continue;
			for (int word = 0; word < *count; word++)
				if (word != places[0] && word != places[1])
					words[kept++] = words[word];
			*count = kept;
			return command;
		}
	}
	return NULL;
}

static int unknown_option(const struct command *command, const char *word)
{
	const char *name = word + strspn(word, "-");
	char *typed = xmemdup(name, strcspn(name, "="));
	struct suggestion suggestion = { .typed = typed };
	const struct command_option *option;

	for (size_t i = 0; (option = command_option_at(command, i)); i++) {
		if (!strcmp(option->name, typed))
			suggestion.typed = word; /* only a dash is wrong */
		suggest_offer(&suggestion, option->name);
	}
	usage_error("%s has no option '%s'%s", command->name, word,
		    suggestion.best[0] ? suggest_phrase(&suggestion, "--") :
					 "; if it is data, put -- before it");
	free(typed);
	return STATUS_USAGE;
}

static int choice_of(const char *choices, const char *value)
{
	for (int place = 0; *choices; place++) {
		size_t len = strcspn(choices, "|");

		if (!strncmp(choices, value, len) && !value[len])
			return place;
		choices += len + (choices[len] == '|');
	}
	return -1;
}

bool option_has_choices(const struct command_option *option)
{
	const char *argument = option->argument;

	return argument && strchr(argument, '|') &&
	       !argument[strspn(argument, "abcdefghijklmnopqrstuvwxyz0123456789|")];
}

static int check_option(const struct args *args, enum word_kind kind, const struct arg *arg)
{
	const struct command_option *option = arg->option;

	if (kind == WORD_UNKNOWN_OPTION)
		return unknown_option(args->command, arg->value);
	if (kind == WORD_UNWANTED_VALUE)
		return usage_error("--%s takes no value", option->name);
	if (kind == WORD_LACKS_VALUE)
		return usage_error("--%s needs a value: %s", option->name, option->argument);
	if (option->argument && !option->repeats && args_value(args, option->name))
		return usage_error("--%s is given twice", option->name);
	if (option_has_choices(option) && choice_of(option->argument, arg->value) < 0)
		return usage_error("--%s is one of %s, not '%s'", option->name, option->argument,
				   arg->value);
	return STATUS_OK;
}

static int extra_operand(const struct command *command, const char *word)
{
	const struct command_option *option;
	uint64_t size;

	for (size_t i = 0; (option = command_option_at(command, i)); i++)
		if (!strcmp(option->name, "size") && parse_size(word, &size))
			return usage_error("unexpected argument '%s'; write --size %s", word, word);
	if (command->surplus_hint)
		return usage_error("unexpected argument '%s'; %s", word, command->surplus_hint);
	return usage_error("unexpected argument '%s'; usage: kvctl %s %s", word, command->name,
			   command->operands);
}

/* IMAGE:NAME, or the like, where the two are separate operands. */
static int joined_operands(const struct command *command, const char *tenant)
{
	bool is_node = kvssd_name_transport(tenant, NULL) == KVSSD_TRANSPORT_DRIVER;
	const char *separator = strrchr(tenant, is_image(tenant) ? ':' : '/');

	if (is_node || !separator)
		return usage_error(
			"%s takes the device and the tenant's name apart, as in: kvctl %s /dev/kvssdctl0 NAME",
			command->name, command->name);
	return usage_error("%s takes the device and the tenant's name apart: kvctl %s %.*s %s",
			   command->name, command->name, (int)(separator - tenant), tenant,
			   separator + 1);
}

static int check_operand_count(const struct args *args)
{
	const struct command *command = args->command;
	const char *name = command->operands;
	int named = 0;

	for (; *name && named < args->operand_count; named++) {
		name += strcspn(name, " ");
		name += *name == ' ';
	}
	if (named < args->operand_count && !strstr(command->operands, "..."))
		return extra_operand(command, args->operands[named]);
	if (named == 1 && !strcmp(command->operands, "DEVICE NAME") &&
	    is_tenant_name(args->operands[0]))
		return joined_operands(command, args->operands[0]);
	if (*name && *name != '[')
		return usage_error("%.*s is missing; usage: kvctl %s %s", (int)strcspn(name, " ."),
				   name, command->name, command->operands);
	return STATUS_OK;
}

int args_parse(struct args *args, const struct command *command, char **words, int count)
{
	struct word_reader reader = { command, words, .count = count };
	enum word_kind kind;
	struct arg arg;

	*args = (struct args){
		.command = command,
		.operands = xcalloc(count + 1, sizeof(*args->operands)),
		.all = xcalloc(count, sizeof(*args->all)),
	};
	while (!args->wants_help && (kind = word_read(&reader, &arg))) {
		if (kind == WORD_OPERAND)
			args->operands[args->operand_count++] = arg.value;
		else if (check_option(args, kind, &arg))
			return STATUS_USAGE;
		args->all[args->count++] = arg;
		args->wants_help = arg.option == &help_option;
	}
	return args->wants_help ? STATUS_OK : check_operand_count(args);
}

void args_free(struct args *args)
{
	free(args->operands);
	free(args->all);
}

bool arg_is(const struct arg *arg, const char *name)
{
	return arg->option && !strcmp(arg->option->name, name);
}

static const struct arg *find_arg(const struct args *args, const char *name)
{
	for (int i = 0; i < args->count; i++)
		if (arg_is(&args->all[i], name))
			return &args->all[i];
	return NULL;
}

const char *args_value(const struct args *args, const char *name)
{
	const struct arg *arg = find_arg(args, name);

	return arg ? arg->value : NULL;
}

int args_choice(const struct args *args, const char *name, int otherwise)
{
	const struct arg *arg = find_arg(args, name);

	return arg ? choice_of(arg->option->argument, arg->value) : otherwise;
}

int args_size(const struct args *args, const char *name, uint64_t *value)
{
	const char *text = args_value(args, name);

	if (text && !parse_size(text, value))
		return usage_error("--%s needs a size such as 4096, 64M or 1.5G, not '%s'", name,
				   text);
	return STATUS_OK;
}

int parse_ttl(const char *what, const char *text, uint64_t *ttl)
{
	if (!text)
		return STATUS_OK;
	*ttl = KVSSD_TTL_NONE;
	if (!strcmp(text, "none"))
		return STATUS_OK;
	if (!parse_duration(text, ttl))
		return usage_error(
			"%s needs a number and one letter of s, m, h or d, such as 30m or 0.5s, or none; not '%s'",
			what, text);
	if (!*ttl || *ttl > KVSSD_TTL_MAX)
		return usage_error("%s needs a duration from 0.001s to 36500d, not '%s'", what,
				   text);
	return STATUS_OK;
}

int args_number(const struct args *args, const char *name, uint64_t min, uint64_t max,
		uint64_t *value)
{
	const char *text = args_value(args, name);

	if (!text || (parse_number(text, value) && *value >= min && *value <= max))
		return STATUS_OK;
	if (max == UINT64_MAX)
		return usage_error("--%s needs a whole number, %" PRIu64 " or more, not '%s'", name,
				   min, text);
	return usage_error("--%s needs a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'",
			   name, min, max, text);
}

int args_exclusive(const struct args *args, ...)
{
	const char *first = NULL, *name;
	va_list names;

	va_start(names, args);
	while ((name = va_arg(names, const char *))) {
		if (!args_flag(args, name))
			continue;
		if (first)
			break;
		first = name;
	}
	va_end(names);
	return name ? usage_error("--%s and --%s cannot go together", first, name) : STATUS_OK;
}
