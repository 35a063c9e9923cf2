/* SPDX-License-Identifier: MIT */
/* The simulated zones as the rig's media. */
#ifndef KVSSD_TESTING_MEDIA_SIM_H
#define KVSSD_TESTING_MEDIA_SIM_H

#include "media.h"
#include "shape.h"
#include "sim.h"

struct media_place {
	uint32_t zone, offset;
};

struct sim_media {
	struct media media;
	struct sim *sim;
};

/* A small device for the shape, whose flavour, geometry and timing follow from the seed. */
struct sim_config sim_media_pick(uint64_t seed, const struct shape *shape);
void sim_media_open(struct sim_media *media, const struct sim_config *config);
/* Goes on with a clone. The media that it had is the caller's to destroy. */
void sim_media_copy(struct sim_media *media, const struct sim *original);
/* The next place that holds this text, from *at on. False if there is none. */
bool sim_media_find(const struct sim_media *media, const char *text, struct media_place *at);
void sim_media_close(struct sim_media *media);

#endif
