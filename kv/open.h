/* silt_format and silt_open, on any device. Each takes the device over, even if it fails. */
#ifndef SILT_OPEN_H
#define SILT_OPEN_H

#include "kv/device/device.h"

int silt_format_device(struct device *device, const struct silt_format_options *options);
int silt_open_device(struct device *device, const struct silt_options *options, struct silt **db);

#endif
