mkfs.siltfs(8)

# NAME

mkfs.siltfs - make a siltfs file system

# SYNOPSIS

*mkfs.siltfs* [*--size* _SIZE_] [*-L* _TEXT_] [*--compress* *none*|*zstd*[:_LEVEL_]]
\[*--encrypt* [*--key-file* _FILE_]] [*--from* _SOURCE_ [*--charset* _NAME_] [*--pack*]]
\[*--no-sharing*] [*-f* [*--takeover*]] _IMAGE_ [_SIZE_]

*mkfs -t siltfs* [_options_] _IMAGE_

# DESCRIPTION

Makes a file system on a block device or in a file, which is created if need be.
An image file is sparse: it starts small, grows on demand and gives freed space
back. The root directory belongs to the user who made it. *siltfs resize* changes
the size later.

An _IMAGE_ that holds data is refused, and a file system, volume or partition
table on it is named. One that is mounted or otherwise in use is refused even
with *--force*. So is one that is the _SOURCE_, a file in the _SOURCE_ other than
an earlier image, or an archive while the _SOURCE_ is a pipe. Before data is
overwritten, an archive that is not in a pipe is checked to its end.

_IMAGE_ may be s3://_BUCKET_/_PREFIX_, in a bucket that exists. *siltfs*(1) lists
the variables that say where the store is, and how to sign in.

# OPTIONS

*--size* _SIZE_
	The most that the image may take, such as 512M or 1.5GiB, and at least 8M.
	The default is all of a block device, or for a file whatever its host has.
	_SIZE_ may also follow _IMAGE_, where a plain number counts KiB, as for
	*mke2fs*(8).

*-L*, *--label* _TEXT_
	A name of up to 255 bytes. *siltfs label* changes it later.

*--compress* *none*|*zstd*[:_LEVEL_]
	Levels run from 1 to 19. The default is zstd:1.

*--encrypt*
	Encrypt it. The passphrase comes from *--key-file*, the file that
	*SILTFS_KEY_FILE* names or *SILTFS_PASSPHRASE*, or else is asked for twice on
	the terminal. If it is lost, so are the files. The label is not encrypted.

*--key-file* _FILE_
	Holds that passphrase. One newline at its end is not part of it.

*--from* _SOURCE_
	Fill it from a directory, an archive, or *-* for an archive on stdin, as
	*siltfs import* does.

*--charset* _NAME_
	The encoding of those names in the archive that declare none.

*--pack*
	Then make it as small as can be, as *siltfs compact --pack* does.

*--no-sharing*
	Files share no data, so that releases which know nothing of sharing can open
	it. *siltfs upgrade* turns sharing on later.

*-f*, *--force*
	Overwrite existing data, and erase every signature that libblkid knows.

*--takeover*
	With *--force*, overwrite a bucket's file system although its writer has not
	signed off.

*-V*, *--version*
	Print the version.

*-h*, *--help*
	Print a summary.

# EXIT STATUS

*0*
	Success.

*1*
	Failure.

*2*
	Misuse, such as an unknown option.

# EXAMPLE

```
mkfs.siltfs --size 20G --label thumbnails files.img
```

# SEE ALSO

*siltfs*(1), *fsck.siltfs*(8), *mount.siltfs*(8), *mkfs*(8), *wipefs*(8)
