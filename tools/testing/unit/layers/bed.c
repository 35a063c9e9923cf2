// SPDX-License-Identifier: MIT
#include "bed.h"

#include <sys/mman.h>

#define HEAP_BYTES (16U << 20)

struct bed bed;
static bool running;

/* The simulator's loop calls these two, which a whole core has in cmd/. */
bool fw_run(struct fw *fw)
{
	(void)fw;
	return sched_run(&bed.sched);
}

uint64_t fw_next_timer(const struct fw *fw)
{
	(void)fw;
	return sched_next_timer(&bed.sched);
}

void bed_pause(void)
{
	struct waitq nobody = { 0 };

	wait_until(&bed.sched, &nobody, sched_now(&bed.sched) + pick(1000, 200000));
}

static void write_out(struct stream *stream)
{
	lock_take(&bed.sched, &stream->lock);
	must(stream_push(stream));
	lock_give(&stream->lock);
	must(stream_drain(stream));
}

static void write_bitmap_pages(const struct manifest *manifest)
{
	for (uint32_t i = 0; i < manifest->count; i++)
		if (manifest->objects[i].page)
			must(blob_append(&bed.zones, manifest->objects[i].object,
					 manifest->objects[i].page, 1));
	for (uint32_t i = 0; i < manifest->count; i++) {
		struct blob *blob = manifest->objects[i].object;

		if (blob->kind == BLOB_METADATA)
			heap_free(&bed.sched.heap, manifest->objects[i].page);
		blob_put(&bed.zones, blob);
	}
	bed.dev.space.saving_bitmap_pages = 0;
}

void bed_checkpoint(void)
{
	struct checkpoints *checkpoints = &bed.dev.checkpoints;
	struct manifest manifest = { .state.heap = &bed.sched.heap };

	for (int i = 0; i < BED_LOGS; i++) {
		segments_trim(&bed.log[i]);
		bitmap_cut(&bed.logs, &bed.log[i].live, NULL, 0, &manifest);
	}
	zones_encode_pool(&bed.zones, &manifest.state);
	must(manifest.state.error);
	checkpoints->cut++;

	write_bitmap_pages(&manifest);
	must(log_sync(&bed.logs));
	write_out(&bed.zones.streams[STREAM_BLOB]);
	write_out(&bed.zones.streams[STREAM_MIRROR]);
	write_out(&bed.zones.streams[STREAM_MOVE]);
	must(io_run(&bed.sched, FW_IO_FLUSH, 0, 0, 0, NULL));

	for (int i = 0; i < BED_LOGS; i++)
		bitmap_checkpoint_ended(&bed.logs, &bed.log[i].live, true);
	zones_checkpoint_ended(&bed.zones, checkpoints->cut);
	checkpoints->durable = checkpoints->cut;
	checkpoints->ended = checkpoints->cut;
	heap_free(&bed.sched.heap, manifest.objects);
	heap_free(&bed.sched.heap, manifest.state.data);
}

static void open_media(struct bed_shape shape)
{
	struct sim_config config = {
		.geometry = { shape.zone_count, shape.zone_size, FW_PAGE_SIZE_MIN << pick(0, 2) },
		.seed = bed.seed,
		.turn_ns = 10000,
	};

	config.flavour = chance(50) ? SIM_ZONED : SIM_OVERWRITABLE;
	config.inline_percent = pick(0, 60);
	bed.sim = sim_create(&config);
	bed.sched.port = sim_port(bed.sim);
	bed.sched.geometry = config.geometry;
	bed.sched.page_shift = (uint32_t)__builtin_ctz(config.geometry.page_size);
}

static void open_layers(struct bed_shape shape, uint8_t *arena)
{
	struct sched *sched = &bed.sched;

	heap_init(&sched->heap, arena, HEAP_BYTES);
	/* With no bitmap_pages, a checkpoint leaves no live bits in memory, so tests of them wait. */
	sched->limits = (struct limits){ .borrow_bytes = HEAP_BYTES / 4,
					 .memtable_bytes = HEAP_BYTES / 4,
					 .checkpoint_bytes = shape.zone_count / 4 * shape.zone_size,
					 .ring_bytes = 2 * FW_PAGE_SIZE_MAX,
					 .table_blocks = 8,
					 .read_bytes = 16384U << pick(0, 2),
					 .requests = 4 };
	sched->shares.depth = 256;
	sched->account.weight = KVSSD_WEIGHT_DEFAULT;
	bed.account = (struct account){ .refs = 1, .weight = KVSSD_WEIGHT_DEFAULT };
	list_append(&sched->accounts, &bed.account.link);

	bed.dev = (struct device){ .sched = sched, .state = DEVICE_WRITING };
	bed.dev.super.seed[0] = random_next(&bed.random);
	bed.dev.super.seed[1] = random_next(&bed.random);
	bed.dev.super.log_streams = 1;
	bed.dev.space.log_streams = 1;

	must(zones_init(&bed.zones, &bed.dev));
	must(cache_init(&bed.zones, arena + HEAP_BYTES, shape.cache_pages));
	zones_set_far_zone_aside(&bed.zones);
	bed.zones.stream_count = STREAM_FIRST_LOG + 1;
	bed.zones.next_birth = 1;
	bed.zones.next_blob = 1;

	bed.logs = (struct logs){ .sched = sched, .dev = &bed.dev, .zones = &bed.zones };
	for (uint32_t i = 0; i < BED_LOGS; i++)
		log_init(&bed.log[i], &bed.logs, 2 + i, &bed.zones.streams[STREAM_FIRST_LOG]);
}

static void enter_test(void *test)
{
	bed_checkpoint();
	(*(void (**)(void))test)();
	assert_int_equal(bed.sched.borrowed, 0);
	running = false;
}

void bed_run(struct bed_shape shape, uint32_t seeds, void (*test)(void))
{
	size_t size = HEAP_BYTES + (size_t)shape.cache_pages * BLOB_PAGE;

	for (uint64_t seed = 1; seed <= seeds; seed++) {
		/* The heap starts from zeroed memory. */
		uint8_t *arena = mmap(NULL, size, PROT_READ | PROT_WRITE,
				      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

		assert_true(arena != MAP_FAILED);
		bed = (struct bed){ .seed = seed, .random = seed };
		open_media(shape);
		open_layers(shape, arena);
		running = true;
		must(fiber_spawn(&bed.sched, enter_test, &test, &bed.account));
		while (sim_step(bed.sim, (struct fw *)&bed, FW_NEVER))
			;
		if (running)
			fail_msg("every fiber waits, and nothing will wake one");
		sim_destroy(bed.sim);
		heap_abandon(&bed.sched.heap);
		must(munmap(arena, size));
	}
}

int bed_report(void **state)
{
	(void)state;
	if (running)
		print_error("# the seed was %llu\n", (unsigned long long)bed.seed);
	running = false;
	return 0;
}
