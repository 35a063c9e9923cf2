// SPDX-License-Identifier: GPL-2.0
/* Loading and unloading, and the file through which udev attaches devices. */
#include <linux/capability.h>
#include <linux/fs.h>
#include <linux/module.h>

#include "driver.h"

static ssize_t attach_store(kvssd_class_const struct class *class,
			    kvssd_class_const struct class_attribute *attr, const char *buf,
			    size_t count)
{
	unsigned int major, minor;
	char extra;
	dev_t devt;

	if (!capable(CAP_SYS_ADMIN))
		return -EPERM;
	if (sscanf(buf, "%u:%u %c", &major, &minor, &extra) != 2)
		return -EINVAL;
	devt = MKDEV(major, minor);
	if (MAJOR(devt) != major || MINOR(devt) != minor)
		return -EINVAL;
	return kvssd_device_attach(devt) ?: count;
}
static CLASS_ATTR_WO(attach);

static int __init kvssd_init(void)
{
	int err;

	kvssd_wq = alloc_workqueue("kvssd", WQ_UNBOUND, 0);
	if (!kvssd_wq)
		return -ENOMEM;

	kvssd_major = __register_chrdev(0, 0, MINORMASK + 1, "kvssd", &kvssd_fops);
	if (kvssd_major < 0) {
		err = kvssd_major;
		goto destroy_wq;
	}

	kvssd_class = kvssd_class_create("kvssd");
	if (IS_ERR(kvssd_class)) {
		err = PTR_ERR(kvssd_class);
		goto unregister_chrdev;
	}
	kvssd_class->dev_uevent = kvssd_uevent;

	err = class_create_file(kvssd_class, &class_attr_attach);
	if (err)
		goto destroy_class;
	return 0;

destroy_class:
	class_destroy(kvssd_class);
unregister_chrdev:
	__unregister_chrdev(kvssd_major, 0, MINORMASK + 1, "kvssd");
destroy_wq:
	destroy_workqueue(kvssd_wq);
	return err;
}

static void __exit kvssd_exit(void)
{
	class_remove_file(kvssd_class, &class_attr_attach);
	kvssd_devices_exit();
	destroy_workqueue(kvssd_wq);
	class_destroy(kvssd_class);
	__unregister_chrdev(kvssd_major, 0, MINORMASK + 1, "kvssd");
}

module_init(kvssd_init);
module_exit(kvssd_exit);

MODULE_DESCRIPTION("Tenants of a key-value SSD as character devices");
MODULE_LICENSE("GPL");
