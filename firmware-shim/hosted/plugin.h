/* SPDX-License-Identifier: MIT */
/* Finding a plugin. */
#ifndef KVSSD_HOSTED_PLUGIN_H
#define KVSSD_HOSTED_PLUGIN_H

/*
 * As dlopen(). The one that was installed with us comes first: beside libkvssd, or in lib/ beside
 * bin/. It counts only if it belongs to root or to the owner of our own file.
 */
void *plugin_open(const char *name);

#endif
