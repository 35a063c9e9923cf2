# SPDX-License-Identifier: GPL-2.0
obj-m := kvssd.o
kvssd-y := $(addprefix driver/,buffer.o cursor.o device.o epoch.o file.o link.o main.o node.o \
	request.o submit.o sysfs.o tenant.o uring.o)

ccflags-y := -I$(src)/uapi -I$(src)/driver
