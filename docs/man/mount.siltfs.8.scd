mount.siltfs(8)

# NAME

mount.siltfs - mount a siltfs file system for mount(8)

# SYNOPSIS

*mount -t siltfs* [*-o* _OPTIONS_] _IMAGE_ _DIR_

*mount.siltfs* _IMAGE_ _DIR_ [*-sfnv*] [*-N* _NAMESPACE_] [*-t* _TYPE_] [*-o* _OPTIONS_]

# DESCRIPTION

Starts the daemon that serves _IMAGE_, and returns once programs can use _DIR_.
_IMAGE_ is a block device, a file, s3://_BUCKET_/_PREFIX_, or the http:// or
https:// URL of a file. A file needs no loop
device. The daemon logs to syslog as siltfs, with the facility daemon. The kernel
lists the mount with the type fuse.siltfs.

*umount*(8) returns before the daemon has closed the image. Mounting, checking
and formatting wait up to ten seconds for that.

On SIGTERM, SIGINT or SIGHUP the daemon saves what programs have stored through
*mmap*(2), unmounts, and closes the image. It unmounts only its own mount, and
not if another covers it. A second process, silt-guard, ends with the daemon.

libblkid does not know siltfs, so the type must be given. LABEL= and UUID= find a
block device through the links that siltfs's rule for udev makes.

# OPTIONS

*-s*
	Pass over unknown mount options.

*-f*
	Check the options, the image and the directory, but do not mount.

*-v*
	Say what was done.

*-N* _NAMESPACE_
	Mount in the namespace that this file stands for.

*-o* _OPTIONS_
	A list, with commas, of the mount options below.

*-n*, *-t* _TYPE_
	Accepted, and of no effect.

*-V*, *--version*
	Print the version.

*-h*, *--help*
	Print a summary.

# MOUNT OPTIONS

*ro*
	Change nothing. Any number of readers may share an image.

*allow_other*
	Let other users in, as the files' permissions allow. Without it only the
	user who mounted has access, so a line of fstab usually wants it. Unless root
	mounts, it needs user_allow_other in /etc/fuse.conf.

*allow_root*
	The same, for root alone.

*uid=*_USER_, *gid=*_GROUP_
	Show every file as theirs, by number or name. What is stored stays as it is,
	and *chown*(2) to anybody else gives EPERM. The mount is then *nosuid*.

*keyfile=*_FILE_
	Holds the passphrase of an encrypted image, and refuses a plain one. Without
	it, *SILTFS_KEY_FILE*, *SILTFS_PASSPHRASE* and the terminal are tried.

*cache=*_SIZE_
	Memory for items and decompressed blocks. The default is 64M.

*index=*_SIZE_
	A cap on memory for indexes and filters. Under it a lookup costs about two
	reads. By default there is none.

*filters*, *nofilters*
	Write SortedStores with filters, and use them, so that looking up an absent
	name costs no read. That takes 2.1 bytes of memory for each item. *siltfs
	compact* adds them to all on such a mount, and anywhere else takes them away.
	A siltfs that lacks this option refuses an image that has any. The default
	is *nofilters*.

*pile=*_PERCENT_
	The share of records that may await merging, from 1 to 40. More writes less
	and takes more memory. The default is 20.

*commit=*_SECONDS_
	The longest that a change stays unsynced. The default is 5.

*inodes=*_COUNT_
	How many inodes the kernel may cache. The default is 1300000. Open files
	and mount points are never dropped. Before Linux 6.18 the limit holds only if
	root mounts.

*snapshot=*_NAME_
	Show a snapshot as the root, read-only. *siltfs receive* can still add
	snapshots, unless *ro* is given too, and *siltfs snapshot serve* switches
	between them.

*nosuid*, *nodev*, *noexec*
	As in *mount*(8). The first two are the default unless root mounts.

*dirsync*
	Sync each change to a directory before it returns.

*sync*
	The same, and each change to a file too, but for stores through *mmap*(2).

*nofail*
	Succeed without mounting if _IMAGE_ does not exist. For a bucket, that is if
	it is missing or out of reach, refuses the keys, or has no file system at the
	prefix, and likewise for a URL. The cause is printed.

*remount*
	Change *ro*, *nosuid*, *nodev* and *noexec* on a live mount. Other options
	keep their values, with a warning. After *remount,ro* everything is synced,
	but the daemon still has the image open for writing. A mount that began
	read-only cannot be made writable.

A value in double quotes may have commas. Words that are meant for the readers of fstab, such as *defaults*, *noauto*,
*\_netdev*, *user*, *comment=* and *x-systemd.automount*, are accepted. So are
*relatime*, *strictatime* and their like, but access times are never updated.

# MOUNT OPTIONS FOR A BUCKET

A mount with *ro* or *snapshot=* is a reader. It needs only the right to read, and
follows the writer's changes. An open file that the writer removes gives ESTALE.

These options are refused for a file or a device. An image's URL takes *cachedir=*,
*cachesize=* and *timeout=*. Each overrides its variable in
*siltfs*(1). Under *mount*(8) at boot, the keys come from root's _~/.aws_.

*cachedir=*_DIR_
	Holds copies, and what is not yet uploaded. It belongs to one file system,
	and must not lie under the mount point. The default is under
	_$XDG_CACHE_HOME/siltfs_, or _/var/cache/siltfs_ for root.

*cachesize=*_SIZE_
	The most that it may hold, and at least 16M. The default is 10G, or less on
	a small disk. While it is full of changes, writes wait.

*durable=bucket*|*host*
	Whether *fsync*(2) waits for the bucket, which is the default, or only for the
	cache directory's disk.

*takeover*
	Become the writer although another has not signed off. What that one has not
	uploaded stays out. A daemon that was killed needs no takeover if it is given
	the same cache directory.

*timeout=*_SECONDS_
	How long a read or *fsync*(2) waits for the store before it gives EIO. The
	default is 120.

*grace=*_SECONDS_
	How long to keep objects that only readers may need. The default is 600, and
	0 is not at all.

*refresh=*_SECONDS_
	How often a reader looks for the writer's changes. The default is 2. With 0
	it moves on only when the writer has deleted what a read needs.

*endpoint=*_URL_
	A gateway to the store. Repeat it for several. The default is what the AWS
	CLI would use.

*umount*(8) returns before the last changes are uploaded. *siltfs umount* waits.

# AN IMAGE ON A WEB SERVER

The mount is always read-only. If the file is replaced, reads of what is not cached
give ESTALE until it is mounted again.

*mount*(8) does not hide a URL's password or query, and with *\_netdev* records them
in _/run/mount/utab_. Use *siltfs mount* for such a URL.

# EXIT STATUS

*0*
	Success.

*1*
	Misuse, such as an unknown option.

*2*
	A system error.

*32*
	The mount failed.

# EXAMPLE

Three lines of /etc/fstab:

```
LABEL=mail      /srv/mail   siltfs  allow_other,cache=256M  0 2
/var/files.img  /srv/files  siltfs  allow_other,nofail      0 0
s3://sets/mail  /srv/old    siltfs  allow_other,_netdev     0 0
```

# SEE ALSO

*siltfs*(1), *mkfs.siltfs*(8), *fsck.siltfs*(8), *mount*(8), *fstab*(5)
