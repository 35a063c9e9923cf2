// SPDX-License-Identifier: MIT
/* The requests of vfio-user. Each handler returns its reply's length, or a negative errno. */
#include <errno.h>
#include <fcntl.h>
#include <linux/vfio.h>

#include "vfio_user.h"

#define ACCESS_HEADER offsetof(union vfio_user_body, access.data)
#define SIZE_OF(member) sizeof(((union vfio_user_body *)0)->member)

/* The client's capabilities only limit what a server sends unasked, and we send nothing. */
static int negotiate(struct function *function, struct vfio_user_message *message)
{
	union vfio_user_body *body = &message->body;
	int len;

	(void)function;
	if (body->version.major)
		return -ENOTSUP;
	body->version.minor = MIN(body->version.minor, 1);
	len = snprintf(body->version.capabilities, sizeof(body->version.capabilities),
		       "{\"capabilities\":{\"max_msg_fds\":%u,\"max_data_xfer_size\":%u,"
		       "\"max_dma_maps\":%u}}",
		       VFIO_USER_FDS_MAX, VFIO_USER_DATA_MAX, GUEST_RANGES_MAX);
	return (int)offsetof(union vfio_user_body, version.capabilities) + len + 1;
}

static int map(struct function *function, struct vfio_user_message *message)
{
	const union vfio_user_body *body = &message->body;
	struct guest_range range = {
		.address = body->map.address,
		.size = body->map.size,
		.offset = body->map.offset,
		.readable = body->map.flags & VFIO_DMA_MAP_FLAG_READ,
		.writable = body->map.flags & VFIO_DMA_MAP_FLAG_WRITE,
	};

	return guest_map(&function->memory, &range, message->fd_count ? message->fds[0] : -1);
}

static int unmap(struct function *function, struct vfio_user_message *message)
{
	const union vfio_user_body *body = &message->body;
	uint64_t first = body->unmap.address, last = first + body->unmap.size - 1;

	if (body->unmap.flags == VFIO_DMA_UNMAP_FLAG_ALL)
		guest_unmap(&function->memory, 0, UINT64_MAX);
	else if (!body->unmap.flags && body->unmap.size && last >= first)
		guest_unmap(&function->memory, first, last);
	else
		return -EINVAL;
	return sizeof(body->unmap);
}

static int describe_device(struct function *function, struct vfio_user_message *message)
{
	union vfio_user_body *body = &message->body;

	(void)function;
	body->device.argsz = sizeof(body->device);
	body->device.flags = VFIO_DEVICE_FLAGS_PCI | VFIO_DEVICE_FLAGS_RESET;
	body->device.regions = VFIO_PCI_NUM_REGIONS;
	body->device.irqs = VFIO_PCI_NUM_IRQS;
	return sizeof(body->device);
}

static uint32_t region_size(const struct function *function, uint32_t index)
{
	if (index == VFIO_PCI_BAR0_REGION_INDEX)
		return function_bar_size(function);
	return index == VFIO_PCI_CONFIG_REGION_INDEX ? FUNCTION_CONFIG_SIZE : 0;
}

static int describe_region(struct function *function, struct vfio_user_message *message)
{
	union vfio_user_body *body = &message->body;

	if (body->region.index >= VFIO_PCI_NUM_REGIONS)
		return -EINVAL;
	body->region.argsz = sizeof(body->region);
	body->region.size = region_size(function, body->region.index);
	body->region.flags =
		body->region.size ? VFIO_REGION_INFO_FLAG_READ | VFIO_REGION_INFO_FLAG_WRITE : 0;
	body->region.cap_offset = 0;
	body->region.offset = 0;
	return sizeof(body->region);
}

static uint32_t vector_count(const struct function *function, uint32_t index)
{
	const struct function_model *model = function->model;
	uint32_t ours = model->msix ? VFIO_PCI_MSIX_IRQ_INDEX : VFIO_PCI_MSI_IRQ_INDEX;

	return index == ours ? model->vectors : 0;
}

static int describe_irqs(struct function *function, struct vfio_user_message *message)
{
	union vfio_user_body *body = &message->body;

	if (body->irq.index >= VFIO_PCI_NUM_IRQS)
		return -EINVAL;
	body->irq.argsz = sizeof(body->irq);
	body->irq.flags = VFIO_IRQ_INFO_EVENTFD;
	/* QEMU warns of a device that cannot report PCIe errors. This one never has any. */
	body->irq.count = body->irq.index == VFIO_PCI_ERR_IRQ_INDEX ?
				  1 :
				  vector_count(function, body->irq.index);
	return sizeof(body->irq);
}

/* Eventfds come for all the vectors named or for none, which takes theirs away. */
static int set_irqs(struct function *function, struct vfio_user_message *message)
{
	const union vfio_user_body *body = &message->body;
	uint32_t vectors = vector_count(function, body->set_irqs.index);
	uint32_t start = body->set_irqs.start, count = body->set_irqs.count;
	uint32_t flags = body->set_irqs.flags ^ VFIO_IRQ_SET_ACTION_TRIGGER;

	if (body->set_irqs.index == VFIO_PCI_ERR_IRQ_INDEX)
		return 0;
	if (flags == VFIO_IRQ_SET_DATA_NONE && !count && !start && !message->fd_count)
		count = vectors;
	else if (flags != VFIO_IRQ_SET_DATA_EVENTFD || start > vectors || count > vectors - start ||
		 (message->fd_count && message->fd_count != count))
		return -EINVAL;
	for (uint32_t i = 0; i < count; i++) {
		int fd = -1;

		if (message->fd_count) {
			fd = message->fds[i];
			message->fds[i] = -1;
			fcntl(fd, F_SETFL, O_NONBLOCK);
		}
		function_set_vector(function, start + i, fd);
	}
	return 0;
}

static bool is_inside_region(const struct function *function, const union vfio_user_body *body)
{
	uint32_t size = region_size(function, body->access.region);

	return body->access.count <= VFIO_USER_DATA_MAX && body->access.offset < size &&
	       body->access.count <= size - body->access.offset;
}

static int read_region(struct function *function, struct vfio_user_message *message)
{
	union vfio_user_body *body = &message->body;

	if (!is_inside_region(function, body))
		return -EINVAL;
	for (uint32_t i = 0, at = (uint32_t)body->access.offset; i < body->access.count; i++, at++)
		body->access.data[i] =
			body->access.region == VFIO_PCI_CONFIG_REGION_INDEX ?
				config_read(function, at) :
				(uint8_t)(function_read(function, at & ~3U) >> at % 4 * 8);
	return (int)(ACCESS_HEADER + body->access.count);
}

static void write_config(struct function *function, uint32_t offset, const uint8_t *data,
			 uint32_t count)
{
	bool resets = false;

	for (uint32_t i = 0; i < count; i++)
		resets |= config_write(function, offset + i, data[i]);
	if (resets)
		function_reset(function);
	else
		rings_resume(function);
}

/* Registers take only whole, aligned dwords, and ignore other writes. */
static int write_region(struct function *function, struct vfio_user_message *message)
{
	const union vfio_user_body *body = &message->body;
	uint32_t offset = (uint32_t)body->access.offset, count = body->access.count;

	if (!is_inside_region(function, body) ||
	    message->header.size - sizeof(message->header) - ACCESS_HEADER < count)
		return -EINVAL;
	if (body->access.region == VFIO_PCI_CONFIG_REGION_INDEX)
		write_config(function, offset, body->access.data, count);
	else if (!((offset | count) % 4))
		for (uint32_t i = 0; i < count; i += 4)
			function_write(function, offset + i, load32(body->access.data + i));
	return ACCESS_HEADER;
}

static int reset(struct function *function, struct vfio_user_message *message)
{
	(void)message;
	function_reset(function);
	return 0;
}

static const struct {
	int (*handler)(struct function *function, struct vfio_user_message *message);
	size_t least_body;
} commands[] = {
	[VFIO_USER_VERSION] = { negotiate, offsetof(union vfio_user_body, version.capabilities) },
	[VFIO_USER_DMA_MAP] = { map, SIZE_OF(map) },
	[VFIO_USER_DMA_UNMAP] = { unmap, SIZE_OF(unmap) },
	[VFIO_USER_GET_INFO] = { describe_device, SIZE_OF(device) },
	[VFIO_USER_GET_REGION_INFO] = { describe_region, SIZE_OF(region) },
	[VFIO_USER_GET_IRQ_INFO] = { describe_irqs, SIZE_OF(irq) },
	[VFIO_USER_SET_IRQS] = { set_irqs, SIZE_OF(set_irqs) },
	[VFIO_USER_REGION_READ] = { read_region, ACCESS_HEADER },
	[VFIO_USER_REGION_WRITE] = { write_region, ACCESS_HEADER },
	[VFIO_USER_RESET] = { reset, 0 },
};

void vfio_user_execute(struct function *function, struct vfio_user_message *message)
{
	struct vfio_user_header *header = &message->header;
	int result;

	if (header->command >= ARRAY_SIZE(commands) || !commands[header->command].handler)
		result = -ENOTSUP;
	else if (header->size < sizeof(*header) + commands[header->command].least_body)
		result = -EINVAL;
	else
		result = commands[header->command].handler(function, message);
	header->flags = VFIO_USER_REPLY | (result < 0 ? VFIO_USER_ERROR : 0);
	header->error = result < 0 ? (uint32_t)-result : 0;
	header->size = (uint32_t)(sizeof(*header) + (size_t)MAX(result, 0));
}
