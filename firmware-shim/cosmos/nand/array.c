// SPDX-License-Identifier: MIT
#include "nand/array.h"

#define ROWS_PER_BLOCK 256U
#define SECOND_LUN_ROW 0x200000U

#define REPORT_VALID 0x01U
#define REPORT_FINISHED (0x60U << 1)
#define REPORT_FAILED (0x03U << 1)
#define ECC_SPARE_AND_CRC_GOOD 0x11000000U
#define ECC_ALL_CHUNKS_GOOD 0xffffffffU
#define ECC_WORST_CHUNK(word) ((word) >> 16 & 0xff)
#define ECC_WEAK_ABOVE 20
#define READ_RETRIES 5

/* Every page that we program has more zeros than this in its spare bytes alone. */
#define ERASED_ZERO_BITS_MAX 512

/* Most operations end before the clock is looked at. */
#define UNTIMED_POLLS 1024
#define TIMEOUT_NS (1000 * NS_PER_MS)
/* A die needs polls to get on, so more between two of them is the CPU's own absence. */
#define POLL_GAP_MAX_NS (10 * NS_PER_MS)

enum phase {
	TO_COMMAND,
	TO_ASK_STATUS,
	AWAITS_REPORT,
	TO_TRANSFER,
	AWAITS_TRANSFER
};

/* The controller's data is in memory by the time that its word says so. */
static uint32_t mailbox_word(const uint32_t *word)
{
	return __atomic_load_n(word, __ATOMIC_ACQUIRE);
}

static bool is_overdue(struct die *die)
{
	uint64_t now;

	if (++die->polls < UNTIMED_POLLS)
		return false;
	now = platform_now_ns();
	if (die->polls == UNTIMED_POLLS)
		die->waited_ns = 0;
	else
		die->waited_ns += MIN(now - die->polled_at, POLL_GAP_MAX_NS);
	die->polled_at = now;
	return die->waited_ns > TIMEOUT_NS;
}

static void finish(struct nand_array *array, uint32_t n, enum nand_outcome outcome)
{
	array->die[n].outcome = outcome;
	array->busy &= ~DIE_BIT(n);
	if (outcome == NAND_DEAD)
		array->dead |= DIE_BIT(n);
}

static uint32_t transfer_size(const struct die *die)
{
	return die->action == NAND_READ_RAW ? NAND_RAW_SIZE : NAND_PAGE_SIZE + NAND_SPARE_SIZE;
}

void array_start(struct nand_array *array, uint32_t n, enum nand_action action, uint32_t block,
		 uint32_t row)
{
	uint32_t per_lun = array->shape.blocks / 2;
	struct die *die = &array->die[n];

	fw_assert(!(array->busy & DIE_BIT(n)) && block < array->shape.blocks);
	if (array->dead & DIE_BIT(n)) {
		die->outcome = NAND_DEAD;
		return;
	}
	die->action = action;
	die->row = block / per_lun * SECOND_LUN_ROW + block % per_lun * ROWS_PER_BLOCK + row;
	die->phase = TO_COMMAND;
	die->retries = 0;
	die->polls = 0;
	array->busy |= DIE_BIT(n);
	if (action != NAND_ERASE)
		cache_hand_over(die->buffer, transfer_size(die));
}

static void send_command(struct nand_array *array, struct die *die, void *channel, int way)
{
	if (die->action == NAND_PROGRAM) {
		array->counters.programs++;
		V2FProgramPageAsync(channel, way, die->row, die->buffer,
				    die->buffer + NAND_PAGE_SIZE);
	} else if (die->action == NAND_ERASE) {
		array->counters.erases++;
		V2FEraseBlockAsync(channel, way, die->row);
	} else {
		array->counters.reads++;
		V2FReadPageTriggerAsync(channel, way, die->row);
	}
}

/* The die is ready, and its channel is free. */
static void use_channel(struct nand_array *array, uint32_t n, void *channel, int way)
{
	typeof(array->mailbox->die[0]) *box = &array->mailbox->die[n];
	struct die *die = &array->die[n];

	if (die->phase == TO_COMMAND)
		send_command(array, die, channel, way);
	else if (die->phase == TO_ASK_STATUS)
		V2FStatusCheckAsync(channel, way, &box->report);
	else if (die->action == NAND_READ_RAW)
		V2FReadPageTransferRawAsync(channel, way, die->buffer, &box->completion);
	else
		V2FReadPageTransferAsync(channel, way, die->buffer, die->buffer + NAND_PAGE_SIZE,
					 box->ecc, &box->completion, die->row);
	die->phase++;
}

static void check_report(struct nand_array *array, uint32_t n)
{
	uint32_t report = mailbox_word(&array->mailbox->die[n].report);
	struct die *die = &array->die[n];

	if (!(report & REPORT_VALID))
		return;
	if ((report & REPORT_FINISHED) != REPORT_FINISHED) {
		die->phase = TO_ASK_STATUS;
	} else if (die->action == NAND_READ || die->action == NAND_READ_RAW) {
		/* The failure bits may be left from a program. The ECC judges a read. */
		die->phase = TO_TRANSFER;
	} else if (report & REPORT_FAILED) {
		array->counters.program_failures += die->action == NAND_PROGRAM;
		array->counters.erase_failures += die->action == NAND_ERASE;
		finish(array, n, NAND_FAILED);
	} else {
		finish(array, n, NAND_OK);
	}
}

static enum nand_outcome ecc_outcome(const uint32_t *ecc)
{
	uint32_t summary = mailbox_word(&ecc[0]);

	if ((summary & ECC_SPARE_AND_CRC_GOOD) != ECC_SPARE_AND_CRC_GOOD ||
	    mailbox_word(&ecc[1]) != ECC_ALL_CHUNKS_GOOD)
		return NAND_FAILED;
	return ECC_WORST_CHUNK(summary) > ECC_WEAK_ABOVE ? NAND_WEAK : NAND_OK;
}

static void check_transfer(struct nand_array *array, uint32_t n)
{
	struct die *die = &array->die[n];
	enum nand_outcome outcome = NAND_OK;

	if (!(mailbox_word(&array->mailbox->die[n].completion) & 1))
		return;
	cache_take_back(die->buffer, transfer_size(die));
	if (die->action == NAND_READ)
		outcome = ecc_outcome(array->mailbox->die[n].ecc);
	if (outcome == NAND_FAILED && die->retries < READ_RETRIES) {
		array->counters.read_retries++;
		die->retries++;
		die->phase = TO_COMMAND;
		return;
	}
	array->counters.read_failures += outcome == NAND_FAILED;
	finish(array, n, outcome == NAND_OK && die->retries ? NAND_WEAK : outcome);
}

/* The ways take turns at the bus, starting after the last that had it. */
static void poll_channel(struct nand_array *array, uint32_t index)
{
	void *channel = array->shape.registers[index];
	uint32_t ways = array->shape.ways, way = array->next_way[index], ready = 0;
	bool asked = false;

	for (uint32_t i = 0; i < ways; i++, way = way + 1 < ways ? way + 1 : 0) {
		uint32_t n = way * array->shape.channels + index;
		struct die *die = &array->die[n];

		if (!(array->busy & DIE_BIT(n)))
			continue;
		if (!asked)
			ready = V2FIsControllerBusy(channel) ? 0 : V2FReadyBusyAsync(channel);
		asked = true;
		if (die->phase == AWAITS_REPORT) {
			check_report(array, n);
		} else if (die->phase == AWAITS_TRANSFER) {
			check_transfer(array, n);
		} else if (ready >> way & 1) {
			use_channel(array, n, channel, (int)way);
			array->next_way[index] = (uint8_t)(way + 1 < ways ? way + 1 : 0);
			asked = false;
		}
		if (array->busy & DIE_BIT(n) && is_overdue(die))
			finish(array, n, NAND_DEAD);
	}
}

void array_poll(struct nand_array *array)
{
	for (uint32_t index = 0; array->busy && index < array->shape.channels; index++)
		poll_channel(array, index);
}

void array_wait(struct nand_array *array)
{
	while (array->busy)
		array_poll(array);
}

void array_run_all(struct nand_array *array, uint64_t dies, enum nand_action action, uint32_t block,
		   uint32_t row)
{
	for_each_die(n, dies)
		array_start(array, n, action, block, row);
	array_wait(array);
}

bool array_run(struct nand_array *array, uint32_t die, enum nand_action action, uint32_t block,
	       uint32_t row)
{
	array_run_all(array, DIE_BIT(die), action, block, row);
	return die_succeeded(&array->die[die]);
}

bool die_holds_erased_row(const struct die *die)
{
	uint32_t zeros = 0;

	for (uint32_t at = 0; at < NAND_RAW_SIZE && zeros <= ERASED_ZERO_BITS_MAX; at += 8)
		for (uint64_t bits = ~load64(die->buffer + at); bits; bits &= bits - 1)
			zeros++;
	return zeros <= ERASED_ZERO_BITS_MAX;
}

uint64_t array_read_programmed(struct nand_array *array, uint64_t dies, uint32_t block,
			       uint32_t row)
{
	array_run_all(array, dies, NAND_READ_RAW, block, row);
	for_each_die(n, dies)
		if (!die_succeeded(&array->die[n]) || die_holds_erased_row(&array->die[n]))
			dies &= ~DIE_BIT(n);
	array_run_all(array, dies, NAND_READ, block, row);
	return dies;
}

static bool comes_ready(struct die *die, void *channel, int way)
{
	die->polls = 0;
	while (V2FIsControllerBusy(channel) || !(V2FReadyBusyAsync(channel) >> way & 1))
		if (is_overdue(die))
			return false;
	return true;
}

static bool wake_die(struct nand_array *array, uint32_t n)
{
	void *channel = array->shape.registers[n % array->shape.channels];
	int way = (int)(n / array->shape.channels);
	struct die *die = &array->die[n];

	if (!comes_ready(die, channel, way))
		return false;
	V2FResetSync(channel, way);
	if (!comes_ready(die, channel, way))
		return false;
	/* The settings that put these chips in toggle mode. */
	V2FSetFeaturesSync(channel, way, 0x06, 0x08, 0x20,
			   bus_address(array->mailbox->die[n].features));
	return comes_ready(die, channel, way);
}

void array_init(struct nand_array *array, const struct nand_shape *shape,
		struct nand_mailbox *mailbox, uint8_t *buffers)
{
	memset(array, 0, sizeof(*array));
	array->shape = *shape;
	array->dies = shape->channels * shape->ways;
	array->mailbox = mailbox;
	for (uint32_t n = 0; n < array->dies; n++) {
		array->die[n].buffer = buffers + (size_t)n * NAND_BUFFER_SIZE;
		if (!wake_die(array, n))
			array->dead |= DIE_BIT(n);
	}
}
