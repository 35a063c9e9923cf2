// SPDX-License-Identifier: MIT
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <string.h>

#include "error.h"
#include "lazy.h"

static int load(struct lazy_library *library)
{
	void *handle = dlopen(library->soname, RTLD_NOW | RTLD_LOCAL);

	if (!handle)
		return fail(-ELIBACC, "%s", dlerror());
	for (const struct lazy_symbol *symbol = library->symbols; symbol->name; symbol++) {
		void *address = dlsym(handle, symbol->name);

		if (!address) {
			dlclose(handle);
			return fail(-ELIBACC, "%s lacks %s", library->soname, symbol->name);
		}
		memcpy(symbol->pointer, &address, sizeof(address));
	}
	__atomic_store_n(&library->loaded, true, __ATOMIC_RELEASE);
	return 0;
}

int lazy_load(struct lazy_library *library)
{
	static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
	int err;

	pthread_mutex_lock(&lock);
	err = library->loaded ? 0 : load(library);
	pthread_mutex_unlock(&lock);
	return err;
}
