// SPDX-License-Identifier: MIT
/* --help, made from the commands' declarations. */
#include <stdlib.h>
#include <unistd.h>

#include "command.h"
#include "message.h"
#include "output.h"
#include "suggest.h"

#define OPTION_COLUMN 28

static const char *const group_titles[] = {
	[GROUP_RECORDS] = "Records",	 [GROUP_QUERIES] = "Queries", [GROUP_TENANTS] = "Tenants",
	[GROUP_SNAPSHOTS] = "Snapshots", [GROUP_DEVICES] = "Devices",
};

/* What users of other stores type. */
static const char *const synonyms[][2] = {
	{ "delete", "del" },  { "rm", "del" },	    { "remove", "del" },  { "ls", "list" },
	{ "query", "find" },  { "select", "find" }, { "search", "find" }, { "import", "load" },
	{ "export", "dump" }, { "init", "format" }, { "mkfs", "format" }, { "info", "stat" },
	{ "check", "fsck" },  { "cat", "get" },	    { "insert", "put" },  { "resize", "grow" },
};

static void heading(const char *title)
{
	bool bold = wants_colour(STDOUT_FILENO);

	buffer_printf(&output, "%s%s:%s", bold ? "\033[1m" : "", title, bold ? "\033[m" : "");
}

static void section(const char *title, const char *lines)
{
	buffer_add_char(&output, '\n');
	heading(title);
	buffer_add_char(&output, '\n');
	while (*lines) {
		int len = (int)strcspn(lines, "\n");

		buffer_printf(&output, "  %.*s\n", len, lines);
		lines += len + (lines[len] == '\n');
	}
}

static void describe_option(const struct command_option *option)
{
	size_t start = output.len;
	int gap;

	buffer_add_string(&output, "  ");
	if (option->letter)
		buffer_printf(&output, "-%c, ", option->letter);
	buffer_printf(&output, "--%s", option->name);
	if (option->argument)
		buffer_printf(&output, " %s", option->argument);
	gap = OPTION_COLUMN - (int)(output.len - start);
	if (gap < 2) {
		buffer_add_char(&output, '\n');
		gap = OPTION_COLUMN;
	}
	buffer_printf(&output, "%*s%s\n", gap, "", option->help);
}

void help_command(const struct command *command)
{
	const struct command_option *option;

	heading("Usage");
	buffer_printf(&output, " kvctl %s %s [OPTION...]\n\n%c%s.\n", command->name,
		      command->operands, command->summary[0] & ~0x20, command->summary + 1);
	if (command->details)
		buffer_printf(&output, "\n%s", command->details);
	section("Options", "");
	for (size_t i = 0; (option = command_option_at(command, i)); i++)
		describe_option(option);
	section("Examples", command->examples);
}

/* The command that follows previous by name. */
static const struct command *next_by_name(const struct command *previous)
{
	const struct command *command, *next = NULL;

	for (size_t i = 0; (command = command_at(i)); i++)
		if ((!previous || strcmp(command->name, previous->name) > 0) &&
		    (!next || strcmp(command->name, next->name) < 0))
			next = command;
	return next;
}

static int overview(void)
{
	heading("Usage");
	buffer_add_string(&output, " kvctl COMMAND [ARGUMENT...] [OPTION...]\n\n"
				   "Store and query records on a key-value SSD. A device holds\n"
				   "tenants, and each tenant is a separate store of records.\n");
	for (size_t group = 0; group < ARRAY_SIZE(group_titles); group++) {
		section(group_titles[group], "");
		for (const struct command *each = next_by_name(NULL); each;
		     each = next_by_name(each))
			if (each->group == group)
				buffer_printf(&output, "  %-*s%s\n",
					      group == GROUP_SNAPSHOTS ? 19 : 14, each->name,
					      each->summary);
	}
	section("Names",
		"DEVICE  /dev/kvssdctl0            data.img        nvme-tcp://HOST:PORT\n"
		"TENANT  /dev/kvssd/by-name/alice  data.img:alice  nvme-tcp://HOST:PORT/alice\n");
	section("Exit status",
		"0 done, 1 no such key or condition not met, 2 wrong usage, 3 other failure\n");
	section("Examples",
		"kvctl format data.img --size 1G\n"
		"kvctl create data.img alice\n"
		"kvctl put data.img:alice bern '{\"country\":\"CH\",\"people\":134000}'\n"
		"kvctl find data.img:alice country=CH 'people>100000'\n"
		"kvctl find --help\n");
	return STATUS_OK;
}

/* The second word of a command whose first is family, or NULL. */
static const char *member_of(const struct command *command, const char *family)
{
	size_t len = strlen(family);

	return !strncmp(command->name, family, len) && command->name[len] == ' ' ?
		       command->name + len + 1 :
		       NULL;
}

static int unknown_command(const char *typed)
{
	struct suggestion suggestion = { .typed = typed };
	const struct command *command;

	for (size_t i = 0; (command = command_at(i)); i++) {
		char *first_word = xmemdup(command->name, strcspn(command->name, " "));

		if (command->group != GROUP_HIDDEN)
			suggest_offer(&suggestion, first_word);
		free(first_word);
	}
	for (size_t i = 0; i < ARRAY_SIZE(synonyms); i++)
		if (!strcmp(typed, synonyms[i][0]))
			memcpy(suggestion.best, synonyms[i][1], strlen(synonyms[i][1]) + 1);
	return usage_error("there is no command '%s'%s", typed,
			   suggestion.best[0] ? suggest_phrase(&suggestion, "") :
						"; see kvctl --help");
}

/* For a first word, such as "index", that needs a second. */
static int explain_family(const char *family, const char *typed, bool wants_help)
{
	struct suggestion suggestion = { .typed = typed ?: "" };
	LOCAL_BUFFER(members);

	for (const struct command *each = next_by_name(NULL); each; each = next_by_name(each)) {
		const char *member = member_of(each, family);

		if (!member)
			continue;
		if (wants_help) {
			buffer_add_string(&output, members.len ? "\n" : "");
			help_command(each);
		}
		buffer_printf(&members, "%s%s", members.len ? "|" : "", member);
		suggest_offer(&suggestion, member);
	}
	if (!members.len)
		return unknown_command(family);
	if (wants_help)
		return STATUS_OK;
	return usage_error("%s must be followed by %s%s", family, buffer_string(&members),
			   suggest_phrase(&suggestion, ""));
}

int help_without_command(char **words, int count)
{
	const char *named[2] = {};
	bool wants_help = false;
	size_t found = 0;

	if (count && !strcmp(words[0], "help")) {
		const struct command *command;

		count--;
		command = command_extract(++words, &count);
		if (command) {
			help_command(command);
			return STATUS_OK;
		}
		wants_help = true;
	}
	for (int i = 0; i < count; i++) {
		if (!strcmp(words[i], "--version") || (!i && !strcmp(words[i], "version"))) {
			buffer_add_string(&output, "kvctl " KVCTL_VERSION "\n");
			return STATUS_OK;
		}
		wants_help |= !strcmp(words[i], "--help") || !strcmp(words[i], "-h");
		if (!is_option_word(words[i]) && found < ARRAY_SIZE(named))
			named[found++] = words[i];
	}
	if (found)
		return explain_family(named[0], named[1], wants_help);
	if (wants_help)
		return overview();
	return usage_error("usage: kvctl COMMAND [ARGUMENT...]; kvctl --help lists the commands");
}
