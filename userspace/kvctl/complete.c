// SPDX-License-Identifier: MIT
/*
 * The shells' completion scripts pass the words typed so far, the last perhaps
 * empty. The answer is a line "files" or "words", which says whether file names
 * are candidates too, and then a candidate a line.
 */
#include <stdlib.h>

#include "command.h"
#include "message.h"
#include "output.h"
#include "target.h"
#include "text.h"

struct completion {
	const char *typed;
	struct buffer candidates;
	bool files;
};

static void offer(struct completion *completion, const char *before, const char *word, size_t len)
{
	struct buffer *candidates = &completion->candidates;
	size_t start = candidates->len;

	buffer_add_string(candidates, before);
	add_printable(candidates, word, len, "");
	if (strncmp(buffer_string(candidates) + start, completion->typed,
		    strlen(completion->typed)))
		candidates->len = start;
	else
		buffer_add_char(candidates, '\n');
}

/* family is the first word of a two-word command, or NULL. */
static void offer_commands(struct completion *completion, const char *family)
{
	const struct command *command;

	for (size_t i = 0; (command = command_at(i)); i++) {
		const char *name = command->name;
		size_t len = strcspn(name, " ");

		if (command->group == GROUP_HIDDEN)
			continue;
		if (!family || !strcmp(family, "help"))
			offer(completion, "", name, len);
		else if (name[len] && strlen(family) == len && !strncmp(name, family, len))
			offer(completion, "", name + len + 1, strlen(name + len + 1));
	}
}

static void offer_options(struct completion *completion, const struct command *command)
{
	const struct command_option *option;

	for (size_t i = 0; (option = command_option_at(command, i)); i++)
		offer(completion, "--", option->name, strlen(option->name));
}

/* Pressing Tab never connects to a server, or to Ceph. */
static bool is_remote(const char *name)
{
	return strstr(name, "://");
}

static void offer_snapshots(struct completion *completion, const char *tenant)
{
	struct kvssd_snapshot snapshots[KVSSD_SNAPSHOTS_MAX];
	struct kvssd *kv;
	int count;

	if (!tenant || is_remote(tenant) || kvssd_open(tenant, O_RDONLY, &kv))
		return;
	count = kvssd_snapshot_list(kv, snapshots);
	kvssd_close(kv);
	for (int i = 0; i < count; i++)
		offer(completion, "", snapshots[i].name, strlen(snapshots[i].name));
}

static void offer_values(struct completion *completion, const struct command_option *option,
			 const char *first)
{
	completion->files = !strcmp(option->argument, "FILE") || !strcmp(option->argument, "DIR");
	if (!strcmp(option->argument, "SNAPSHOT"))
		offer_snapshots(completion, first);
	if (!option_has_choices(option))
		return;
	for (const char *choice = option->argument; *choice; choice += *choice == '|') {
		size_t len = strcspn(choice, "|");

		offer(completion, "", choice, len);
		choice += len;
	}
}

static void offer_tenants(struct completion *completion, const char *device, const char *before)
{
	struct kvssd_tenant *tenants = NULL;
	struct kvssd_device *dev;
	int count;

	if (is_remote(device) || kvssd_device_open(device, O_RDONLY, &dev))
		return;
	count = kvssd_tenant_list(dev, &tenants);
	kvssd_device_close(dev);
	for (int i = 0; i < count; i++)
		offer(completion, before, tenants[i].name, strlen(tenants[i].name));
	free(tenants);
}

static void offer_tenants_of_image(struct completion *completion, const char *colon)
{
	char *image = xmemdup(completion->typed, colon - completion->typed);
	char *before = xasprintf("%s:", image);

	offer_tenants(completion, image, before);
	free(before);
	free(image);
}

static void offer_operand(struct completion *completion, const struct command *command, int index,
			  const char *first)
{
	const char *colon = strrchr(completion->typed, ':'), *name = command->operands;
	char *operand;

	for (; index && strchr(name, ' '); index--)
		name = strchr(name, ' ') + 1;
	operand = xmemdup(name, index ? 0 : strcspn(name, " "));
	if (strstr(operand, "TENANT") && colon)
		offer_tenants_of_image(completion, colon);
	else if (!strcmp(operand, "SNAPSHOT"))
		offer_snapshots(completion, first);
	else if (!strcmp(operand, "NAME") && first && strcmp(command->name, "create") != 0)
		offer_tenants(completion, first, "");
	else
		completion->files = strstr(operand, "TENANT") || strstr(operand, "DEVICE") ||
				    strstr(operand, "IMAGE") || strstr(operand, "FILE") ||
				    strstr(operand, "DIR");
	free(operand);
}

static void offer_for_command(struct completion *completion, const struct command *command,
			      char **words, int count)
{
	struct word_reader reader = { command, words, .count = count };
	const char *first = NULL;
	enum word_kind kind;
	int operands = 0;
	struct arg arg;

	while ((kind = word_read(&reader, &arg)) && kind != WORD_LACKS_VALUE)
		if (kind == WORD_OPERAND && !operands++)
			first = arg.value;
	if (kind == WORD_LACKS_VALUE)
		offer_values(completion, arg.option, first);
	else if (!reader.options_ended && completion->typed[0] == '-')
		offer_options(completion, command);
	else
		offer_operand(completion, command, operands, first);
}

static int run_complete(const struct args *args)
{
	int count = args->operand_count - 1;
	struct completion completion = { .typed = args->operands[count] };
	char **words = (char **)args->operands;
	const struct command *command = command_extract(words, &count);

	if (command)
		offer_for_command(&completion, command, words, count);
	else
		offer_commands(&completion, count ? words[0] : NULL);
	buffer_printf(&output, "%s\n%s", completion.files ? "files" : "words",
		      buffer_string(&completion.candidates));
	buffer_free(&completion.candidates);
	return STATUS_OK;
}

COMMAND(complete) = {
	.name = "complete",
	.operands = "WORD...",
	.summary = "list what could stand for the last word, for a shell",
	.examples = "kvctl complete -- index cr\n",
	.group = GROUP_HIDDEN,
	.run = run_complete,
};
