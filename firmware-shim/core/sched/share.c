// SPDX-License-Identifier: MIT
#include "sched/sched.h"

/* About how long MLC NAND keeps a die busy for a page, in microseconds. */
#define SENSE_US 75U
#define TRANSFER_US 50U
#define PROGRAM_US (TRANSFER_US + 750U)
#define ERASE_US 3800U
#define COST_SCALE (1U << 20)

#define ALONE_AFTER 4096U /* requests in a row */
#define READERS_AFTER 128U /* likewise, before its readers may go to the media themselves */
#define UNCONTESTED_AFTER 8U
#define STEP_TURNS 8U /* with fewer, a large write would wait for many lulls */
#define CREDIT_TURNS 32U
#define WRITER_CREDIT_TURNS 256U
#define SMALL_READ_PAGES 2U
#define LEAD_MAX (1ULL << 54) /* a place further ahead is from before the clock wrapped */
/* A command makes several reads in turn, and must end within seconds at any weight. */
#define READ_WAIT_MAX_NS (100 * NS_PER_MS)

static bool is_before(uint64_t a, uint64_t b)
{
	return (int64_t)(a - b) < 0;
}

static uint64_t cost_of(const struct account *account, uint64_t us)
{
	return us * (COST_SCALE / account->weight);
}

static uint64_t read_us(const struct sched *sched, const struct io *io)
{
	return (uint64_t)io->load * SENSE_US +
	       ((uint64_t)io->request.len * TRANSFER_US >> sched->page_shift);
}

/* How far an account may run ahead without waiting. */
static uint64_t turn_of(const struct shares *shares, const struct account *account)
{
	return cost_of(account, (uint64_t)shares->depth * PROGRAM_US / 4);
}

/*
 * One that paused for a moment keeps its place. A busy writer keeps it for longer,
 * since each change of zone stalls it, and light neighbours then move the clock fast.
 */
static uint64_t place_of(const struct shares *shares, const struct account *account)
{
	uint64_t turn = turn_of(shares, account);
	bool writing =
		account->promised_bytes || shares->now - account->last_write < CREDIT_TURNS * turn;
	uint64_t earliest = shares->now - (writing ? WRITER_CREDIT_TURNS : CREDIT_TURNS) * turn;

	return account->finish - earliest < LEAD_MAX ? account->finish : earliest;
}

static void advance(struct shares *shares, uint64_t start)
{
	if (is_before(shares->now, start))
		shares->now = start;
}

static bool is_alone(const struct shares *shares)
{
	return shares->streak == ALONE_AFTER;
}

bool share_is_uncontested(const struct sched *sched, const struct account *account)
{
	return sched->shares.last == account && sched->shares.streak >= UNCONTESTED_AFTER;
}

static void note_request(struct sched *sched, const struct account *account)
{
	struct shares *shares = &sched->shares;
	bool only = shares->last == account && shares->waiters == account->waiters;
	const struct account *sole_user;

	shares->streak = only ? MIN(shares->streak + 1, ALONE_AFTER) : 0;
	shares->last = account;
	sole_user = shares->streak >= READERS_AFTER ? account : NULL;
	if (sched->bulletin.sole_user != sole_user)
		shared_store(sched->bulletin.sole_user, sole_user);
}

static void count_waiter(struct shares *shares, struct account *account, int change)
{
	shares->waiters += change;
	account->waiters += change;
}

/* Returns where the work starts. */
static uint64_t charge(struct shares *shares, struct account *account, uint64_t us)
{
	uint64_t start = place_of(shares, account);

	account->finish = start + cost_of(account, us);
	if (is_alone(shares) && shares->last == account)
		advance(shares, start);
	return start;
}

static bool has_room(const struct shares *shares)
{
	return shares->load < shares->depth || is_alone(shares);
}

static void enqueue(struct sched *sched, struct io *io)
{
	struct shares *shares = &sched->shares;
	struct link *before = shares->reads.last;

	while (before && is_before(io->start, container_of(before, struct io, link)->start))
		before = before->prev;
	list_insert_after(&shares->reads, before, &io->link);
	list_append(&shares->arrivals, &io->arrival);
	count_waiter(shares, io->account, 1);
	io->deadline = sched_now(sched) + READ_WAIT_MAX_NS;
}

static bool admit_read(struct sched *sched, struct io *io)
{
	struct shares *shares = &sched->shares;

	io->load = io_pages(sched, &io->request);
	note_request(sched, io->account);
	io->start = charge(shares, io->account, read_us(sched, io));
	if (!shares->reads.first && has_room(shares)) {
		advance(shares, io->start);
		return true;
	}
	/* A small read by one that has not used up its share waits for nobody. */
	if (io->load <= SMALL_READ_PAGES &&
	    is_before(io->start, shares->now + turn_of(shares, io->account)))
		return true;
	enqueue(sched, io);
	return false;
}

bool share_admit(struct sched *sched, struct io *io)
{
	struct shares *shares = &sched->shares;

	io->account = sched->current->account;
	io->load = 0;
	if (io->request.op == FW_IO_READ && !admit_read(sched, io))
		return false;
	if (io->request.op == FW_IO_APPEND) {
		io->load = io_pages(sched, &io->request);
	} else if (io->request.op == FW_IO_RESET) {
		io->load = sched->geometry.parallelism;
		charge(shares, io->account, (uint64_t)io->load * ERASE_US);
	}
	shares->load += io->load;
	return true;
}

void share_done(struct sched *sched, const struct io *io)
{
	sched->shares.load -= io->load;
	sched->shares.filling = false;
}

/*
 * Writes that have had their turn may still be on their way, or wait for a full
 * stream. Their room is given again only if dies would stand idle.
 */
static bool writers_are_next(const struct shares *shares, const struct io *read)
{
	if (!is_before(shares->now, shares->writers_start))
		return true;
	if (read && is_before(read->start, shares->writers_start))
		return false;
	if (shares->filling || shares->writes)
		return shares->load < shares->depth / 2 || is_alone(shares);
	return has_room(shares);
}

struct io *share_next(struct sched *sched)
{
	struct shares *shares = &sched->shares;
	struct io *io = list_entry(shares->reads.first, struct io, link);

	if (shares->writers.fibers.first && writers_are_next(shares, io)) {
		advance(shares, shares->writers_start);
		shares->filling = true;
		wake_all(&shares->writers);
	}
	if (!io)
		return NULL;
	if (has_room(shares)) {
		advance(shares, io->start);
	} else {
		io = container_of(shares->arrivals.first, struct io, arrival);
		if (sched_now(sched) < io->deadline)
			return NULL;
		/* Out of turn, and free, or the account's debt would grow without end. */
		io->account->finish -= cost_of(io->account, read_us(sched, io));
	}
	list_remove(&shares->reads, &io->link);
	list_remove(&shares->arrivals, &io->arrival);
	count_waiter(shares, io->account, -1);
	shares->load += io->load;
	return io;
}

int share_pace(struct sched *sched, uint64_t *deadline)
{
	struct account *account = sched->current->account;
	struct shares *shares = &sched->shares;
	int err = 0;

	note_request(sched, account);
	/* Once only: a place that kept up with the clock could stay ahead of it for ever. */
	account->finish = place_of(shares, account);
	while (!err && !(is_alone(shares) && shares->last == account)) {
		uint64_t promised = (account->promised_bytes >> sched->page_shift) * PROGRAM_US;
		uint64_t start = account->finish + cost_of(account, promised);
		uint64_t turn = turn_of(shares, account), step = shares->now + STEP_TURNS * turn;

		if (is_before(start, shares->now + turn))
			break;
		/*
		 * The clock comes to one that is far ahead in steps, each when the media have room.
		 * If it leapt there in a lull, no other writer would be held back for a long time.
		 */
		if (is_before(step, start))
			start = step;
		if (!shares->writers.fibers.first || is_before(start, shares->writers_start))
			shares->writers_start = start;
		count_waiter(shares, account, 1);
		err = wait_briefly(sched, &shares->writers, deadline);
		count_waiter(shares, account, -1);
	}
	return err;
}

int share_write_begin(struct sched *sched, uint64_t bytes, uint64_t *deadline)
{
	int err = share_pace(sched, deadline);

	if (err)
		return err;
	sched->current->account->promised_bytes += bytes;
	sched->shares.writes++;
	return 0;
}

void share_write_end(struct sched *sched, uint64_t bytes)
{
	struct account *account = sched->current->account;

	fw_assert(sched->shares.writes && bytes <= account->promised_bytes);
	account->promised_bytes -= bytes;
	account->last_write = sched->shares.now;
	sched->shares.writes--;
}

void share_charge_bytes(struct sched *sched, uint32_t bytes)
{
	struct account *account = sched->current->account;
	uint64_t pages = ((account->bytes_written + bytes) >> sched->page_shift) -
			 (account->bytes_written >> sched->page_shift);

	account->bytes_written += bytes;
	if (pages)
		charge(&sched->shares, account, pages * PROGRAM_US);
}

/* What it owes is paid off at the new rate. */
void share_reweigh(struct sched *sched, struct account *account, uint32_t weight)
{
	struct shares *shares = &sched->shares;
	uint64_t start = account->weight ? place_of(shares, account) : shares->now;

	if (is_before(shares->now, start))
		start = shares->now + (start - shares->now) / weight * account->weight;
	account->finish = start;
	wake_all(&shares->writers);
}
