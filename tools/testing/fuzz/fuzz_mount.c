// SPDX-License-Identifier: MIT
/*
 * The input changes a clean or a crashed image, whose checksums are all one
 * constant, so that the parsers behind them see the change. The core may refuse
 * anything and answer anything, but must not crash, hang or break a port's rule.
 */
#include "specimen.h"

#define EDITS_MAX 32
#define PAGES_MAX 1024
#define CHECKSUM_SIZE 4

struct page {
	uint32_t zone, offset;
	uint32_t len; /* without the zeros and the checksum that may end it */
};

struct image {
	enum sim_flavour flavour;
	bool crashed;
	struct specimen specimen;
	uint32_t page_count;
	struct page pages[PAGES_MAX];
};

/* Takes the place of the core's, which the linker then leaves in its archive. */
uint32_t fw_crc32c(uint32_t crc, const void *data, size_t len)
{
	(void)crc;
	(void)data;
	(void)len;
	return 0x6b767364;
}

static void list_pages(struct image *image, const struct sim *sim)
{
	uint8_t bytes[FW_PAGE_SIZE_MIN];

	for (uint32_t zone = 0; zone < FW_ZONES_MIN; zone++) {
		for (uint32_t at = 0; at < sim_zone_written(sim, zone); at += sizeof(bytes)) {
			uint32_t len = sizeof(bytes) - CHECKSUM_SIZE;

			sim_peek(sim, zone, at, bytes, sizeof(bytes));
			while (len > 1 && !bytes[len - 1])
				len--;
			require(image->page_count < PAGES_MAX, "the image is too large");
			image->pages[image->page_count++] = (struct page){ zone, at, len };
		}
	}
}

static void create(struct image *image)
{
	struct specimen *specimen = &image->specimen;

	specimen_create(specimen, image->flavour);
	if (image->crashed) {
		specimen_change(specimen, 2);
		rig_idle(&specimen->rig, 150 * NS_PER_MS); /* for a mark, and before the sort */
	} else {
		rig_unmount(&specimen->rig);
	}
	specimen_renew(specimen);
	list_pages(image, specimen->original);
}

static void edit(struct image *image, struct source *source)
{
	const struct page *page = &image->pages[take_number(source, 2) % image->page_count];
	uint32_t at = take_number(source, 2) % page->len, how = take_number(source, 1);
	uint32_t len = 1U << how % 4;
	struct sim *sim = image->specimen.media.sim;
	uint8_t bytes[8];

	if (how >= 248) {
		sim_spoil(sim, page->zone, page->offset);
		return;
	}
	len = MIN(len, FW_PAGE_SIZE_MIN - at);
	take(source, bytes, len);
	sim_poke(sim, page->zone, page->offset + at, bytes, len);
}

static void call_on_key(struct rig *rig, uint32_t nsid, uint32_t ioctl, uint32_t number)
{
	char key[SPECIMEN_KEY_MAX], value[] = "{\"n\":1,\"s\":\"s1\"}";
	struct call_args args = { nsid, ioctl, key, .key_len = specimen_key(number, key) };

	if (ioctl != KVSSD_IOC_DELETE) {
		args.data = value;
		args.len = sizeof(value) - 1;
	}
	rig_call(rig, args);
}

static void read_tenant(struct rig *rig, uint32_t nsid)
{
	static const struct {
		const char *attr, *literal;
		enum kvssd_plan plan;
	} terms[] = { { "n", "0", KVSSD_PLAN_INDEX },
		      { "o.x", "1", KVSSD_PLAN_SUMMARY },
		      { "s", "s3", KVSSD_PLAN_SUMMARY } };
	struct buffer query = { 0 };

	for (uint32_t number = 0; number < SPECIMEN_KEYS; number += 5)
		call_on_key(rig, nsid, KVSSD_IOC_GET, number);
	for (size_t i = 0; i <= (nsid == SPECIMEN_INDEXED ? ARRAY_SIZE(terms) : 0); i++) {
		query.len = 0;
		if (i) {
			buffer_add_clause(&query, KVSSD_Q_TERM, KVSSD_GE, terms[i - 1].attr,
					  terms[i - 1].literal, strlen(terms[i - 1].literal));
			buffer_add_clause(&query, KVSSD_Q_PLAN, terms[i - 1].plan, "", NULL, 0);
		} else {
			buffer_add_clause(&query, KVSSD_Q_KEY_ORDER, 0, "", NULL, 0);
		}
		rig_read_rows(rig, (struct call_args){ nsid, KVSSD_IOC_QUERY, .data = query.data,
						       .len = query.len });
	}
	buffer_release(&query);
}

static void write_tenant(struct rig *rig, uint32_t nsid)
{
	struct kvssd_snapshot oldest = { .name = "a" };
	struct call_args change = { nsid, KVSSD_IOC_SNAPSHOT_ROLLBACK, .data = &oldest,
				    .len = sizeof(oldest) };

	call_on_key(rig, nsid, KVSSD_IOC_PUT, 3);
	call_on_key(rig, nsid, KVSSD_IOC_DELETE, 4);
	rig_call(rig, change);
	change.ioctl = KVSSD_IOC_SNAPSHOT_DROP;
	rig_call(rig, change);
	rig_call(rig, (struct call_args){ nsid, .ioctl = KVSSD_IOC_COMPACT });
}

static void use(struct rig *rig, uint32_t how)
{
	struct call_args fsck = { KVSSD_ANCHOR_NSID, KVSSD_IOC_FSCK,
				  .flags = how & 1 ? KVSSD_REPAIR : 0 };
	uint32_t nsid = SPECIMEN_INDEXED + how / 8 % 3;
	struct kvssd_tenant_stat stat;

	fw_tenant_after(rig->fw, &rig->host, nsid - 1, &stat);
	read_tenant(rig, nsid);
	if (how & 2)
		rig_read_rows(rig, fsck);
	if (how & 4)
		write_tenant(rig, nsid);
	rig_try_unmount(rig);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	static struct image images[] = { { .flavour = SIM_ZONED },
					 { .flavour = SIM_ZONED, .crashed = true },
					 { .flavour = SIM_OVERWRITABLE, .crashed = true } };
	struct source source = { bytes, len };
	struct image *image = &take_one_of(&source, images);
	struct rig *rig = &image->specimen.rig;
	uint32_t how = take_number(&source, 1);

	if (!image->page_count)
		create(image);
	specimen_renew(&image->specimen);
	for (int count = 0; source.len && count < EDITS_MAX; count++)
		edit(image, &source);
	/* Without write pointers, the core has to believe a root on where to append. */
	rig->config.read_only = image->flavour == SIM_OVERWRITABLE;
	if (!rig_try_mount(rig))
		use(rig, how);
	return 0;
}
