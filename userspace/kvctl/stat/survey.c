// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "message.h"
#include "stat/fields.h"
#include "stat/survey.h"
#include "target.h"
#include "units.h"

static int compare_names(const void *a, const void *b)
{
	const struct kvssd_tenant_stat *first = a, *second = b;

	return strcmp(first->tenant.name, second->tenant.name);
}

static int add_tenants(struct survey *survey, const struct device *device)
{
	struct kvssd_tenant *tenants = NULL;
	int count = kvssd_tenant_list(device->dev, &tenants);

	if (count < 0)
		return count;
	survey->tenants = xcalloc(count, sizeof(*survey->tenants));
	for (int i = 0; i < count; i++) {
		struct kvssd_tenant_stat stat;
		int err = kvssd_tenant_stat(device->dev, tenants[i].nsid, &stat);

		/* A tenant whose stat fails is still listed, and so are the others. */
		if (err && err != -ENODEV) {
			library_failure(err, "%s: no figures for %s", device->name,
					tenants[i].name);
			stat = (struct kvssd_tenant_stat){ .tenant = tenants[i] };
			memcpy(stat.device_uuid, survey->device.uuid, sizeof(stat.device_uuid));
			stat.state = TENANT_UNKNOWN | (err == -EUCLEAN ? KVSSD_TENANT_DAMAGED : 0);
		}
		if (err != -ENODEV)
			survey->tenants[survey->count++] = stat;
	}
	free(tenants);
	qsort(survey->tenants, survey->count, sizeof(*survey->tenants), compare_names);
	/* ENODEV means that the tenant was destroyed meanwhile, unless the whole device has gone. */
	return (int)survey->count < count ? kvssd_device_stat(device->dev, &survey->device) : 0;
}

int survey_take(struct survey *survey, const char *device_name, bool with_tenants)
{
	struct device device;
	int status, err;

	*survey = (struct survey){};
	status = device_open(&device, device_name, O_RDONLY);
	if (status)
		return status;
	survey->taken = monotonic_seconds();
	err = kvssd_device_stat(device.dev, &survey->device);
	return device_finish(&device, err || !with_tenants ? err : add_tenants(survey, &device));
}

void survey_free(struct survey *survey)
{
	free(survey->tenants);
	*survey = (struct survey){};
}
