// SPDX-License-Identifier: MIT
#include "media_sim.h"

#include <stdlib.h>

#include "rig.h"

static struct sim *sim_of(struct media *media)
{
	return container_of(media, struct sim_media, media)->sim;
}

static bool step(struct media *media, struct fw *fw, uint64_t until_ns)
{
	return sim_step(sim_of(media), fw, until_ns);
}

static void cut_power_at(struct media *media, uint64_t nth)
{
	sim_cut_power_at(sim_of(media), nth);
}

static bool is_off(struct media *media)
{
	return sim_is_off(sim_of(media));
}

static void power_cycle(struct media *media)
{
	sim_power_cycle(sim_of(media));
}

static void restart(struct media *media)
{
	sim_restart(sim_of(media));
}

static void fail_io(struct media *media, enum fw_io_op op, uint64_t nth, uint64_t count)
{
	sim_fail(sim_of(media), op, nth, count);
}

static bool read_now(struct media *media, uint32_t zone, uint32_t offset, uint32_t len, void *buf)
{
	return sim_read_now(sim_of(media), zone, offset, len, buf);
}

static void broken_rule(const char *message)
{
	fail("the core broke a rule of its port: %s", message);
}

struct sim_config sim_media_pick(uint64_t seed, const struct shape *shape)
{
	uint64_t random = mix64(seed);
	struct sim_config config = { .seed = seed, .turn_ns = 20000 };
	struct fw_geometry *geometry = &config.geometry;

	config.flavour = random_percent(&random, 50) ? SIM_ZONED : SIM_OVERWRITABLE;
	config.inline_percent = 50 * random_below(&random, 3);
	geometry->zone_count = FW_ZONES_MIN + 8 * random_below(&random, 5);
	geometry->zone_size = FW_ZONE_SIZE_MIN << random_below(&random, 2);
	geometry->page_size = FW_PAGE_SIZE_MIN;
	if (random_percent(&random, 25)) {
		geometry->page_size = FW_PAGE_SIZE_MAX;
		geometry->zone_size = geometry->page_size * random_between(&random, 4, 16);
		geometry->parallelism = sim_nand_mlc.channels * sim_nand_mlc.ways;
		config.nand = random_percent(&random, 40) ? &sim_nand_mlc : NULL;
	}
	/* So many zones that the log has several streams. */
	if (random_percent(&random, 25)) {
		geometry->zone_count = 64 * random_between(&random, 2, 3);
		geometry->zone_size = FW_ZONE_SIZE_MIN;
	} else if (random_percent(&random, 4)) {
		geometry->zone_size = 1U << 20;
	}
	if (config.flavour == SIM_ZONED)
		geometry->max_open_zones = FW_OPEN_ZONES_MIN + 4 * random_below(&random, 3);
	shape_fit_device(shape, geometry);
	return config;
}

void sim_media_open(struct sim_media *media, const struct sim_config *config)
{
	struct sim_config own = *config;

	own.broken_rule = broken_rule;
	media->sim = sim_create(&own);
	media->media = (struct media){
		.port = sim_port(media->sim),
		.step = step,
		.cut_power_at = cut_power_at,
		.is_off = is_off,
		.power_cycle = power_cycle,
		.restart = restart,
		.kill = restart,
		.fail = fail_io,
		.read_now = read_now,
	};
	trace("media: %s, %u zones of %u, pages of %u, %u open, %u%% inline%s",
	      config->flavour == SIM_ZONED ? "zoned" : "overwritable", config->geometry.zone_count,
	      config->geometry.zone_size, config->geometry.page_size,
	      config->geometry.max_open_zones, config->inline_percent,
	      config->nand ? ", NAND times" : "");
}

void sim_media_copy(struct sim_media *media, const struct sim *original)
{
	media->sim = sim_clone(original);
	media->media.port = sim_port(media->sim);
}

static bool find_in(const uint8_t *bytes, uint32_t len, const char *text, uint32_t *offset)
{
	for (size_t text_len = strlen(text); *offset + text_len <= len; ++*offset)
		if (bytes[*offset] == (uint8_t)*text && !memcmp(bytes + *offset, text, text_len))
			return true;
	return false;
}

bool sim_media_find(const struct sim_media *media, const char *text, struct media_place *at)
{
	const struct fw_geometry *geometry = &media->media.port->geometry;
	uint8_t *bytes = zalloc(geometry->zone_size);

	for (; at->zone < geometry->zone_count; at->zone++, at->offset = 0) {
		sim_peek(media->sim, at->zone, 0, bytes, geometry->zone_size);
		if (find_in(bytes, geometry->zone_size, text, &at->offset))
			break;
	}
	free(bytes);
	return at->zone < geometry->zone_count;
}

void sim_media_close(struct sim_media *media)
{
	sim_destroy(media->sim);
}
