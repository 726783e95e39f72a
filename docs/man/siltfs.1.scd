siltfs(1)

# NAME

siltfs - mount, fill and inspect a file system for very many small files

# SYNOPSIS

*siltfs* _command_ [_options_] _arguments_

*siltfs* [_command_] *--help*

*siltfs --version*

# DESCRIPTION

siltfs lives in one image file or block device, made by *mkfs.siltfs*(8), and
mounts through FUSE. A small file and its attributes are one compressed,
checksummed item in a key-value store.

_TARGET_ is any path inside a mount, or an image that is not mounted for
writing, optionally followed by a path inside it. A mount answers only root and
the user who mounted it.

Sizes are written like 512M, 2g or 1.5GiB, in powers of 1024. With *--json*, a
report is printed as JSON. Errors are one line on stderr.

# COMMANDS

*siltfs mount* [*-f*] [*-o* _OPTIONS_] _IMAGE_ _DIR_
	Mounts _IMAGE_ on _DIR_, and returns once programs can use it. The daemon
	then logs to syslog. SIGTERM, SIGINT and SIGHUP unmount cleanly.

	*-f*, *--foreground*
		Stay in the foreground, and log to stderr.

	*-o*, *--options* _OPTIONS_
		A list, with commas, of the options in *mount.siltfs*(8).

*siltfs umount* _DIR_
	Unmounts, and unlike *umount*(8) returns only once the image is closed. It
	also clears a mount whose daemon has died.

*siltfs stat* [*--json*|*--prometheus*] _TARGET_
	Reports space, stores, index memory and amplification. *--prometheus* suits
	node_exporter's textfile collector.

*siltfs top* [*--json*] [*-d*|*--interval* _SECONDS_] [*-n*|*--count* _N_] _DIR_
	Shows a mount's requests and their latencies, its cache hits and its merge
	backlog, every second until it is interrupted.

*siltfs ls* [*-l*|*--long*] [*--json*] _TARGET_
	Lists a directory. On an image it needs neither FUSE nor root.

*siltfs cat* _TARGET_
	Writes a file to stdout, likewise.

*siltfs import* [*--json*] *--from* _SOURCE_ _TARGET_
	Copies the contents of a directory, an archive, or *-* for an archive on
	stdin, into the directory _TARGET_. Links, holes, owners, times, extended
	attributes and ACLs are kept. Where a file is there already, only what
	differs is stored. A member whose path has .. in it, or leads through a
	symbolic link, is left out and named, and the exit status is then 1.

*siltfs export* _TARGET_
	Writes the tree to stdout as a pax archive. Sockets are left out.

*siltfs du* [*--json*] _TARGET_
	Counts the files of a tree, their apparent size and their size as stored.

*siltfs rm* _TARGET_
	Removes a file or a tree in one step. The space follows in the background,
	or for an image when it is next mounted or compacted.

*siltfs snapshot* *create*|*delete*|*rollback*|*serve* *--name* _NAME_ [*--force*] _TARGET_
	Takes or deletes a read-only version of the whole file system, which appears
	under _.snapshots/NAME_ at the root. *rollback* returns an unmounted image to
	one, and needs *--force* to discard later ones. *serve* makes one the root of
	a mount that was made with *-o snapshot=*.

*siltfs snapshot list* [*--json*] _TARGET_
	Shows each snapshot's time, and the space that only it holds.

*siltfs diff* [*--json*] *--since* _NAME_ [*--name* _NAME_] _TARGET_
	Lists the paths that were added, changed, removed or renamed between a
	snapshot and a later one, or the present.

*siltfs send* *--name* _NAME_ [*--since* _NAME_] [*--resume* _TOKEN_] _TARGET_
	Writes a snapshot to stdout, or only what differs from an earlier one. A
	receive that was cut short prints the token.

*siltfs receive* [*--json*] [*--abort*] _TARGET_
	Applies such a stream from stdin, wholly or not at all, and adds its
	snapshot. *--abort* frees what an interrupted receive has kept.

*siltfs index* *on*|*off*|*status*|*wait* [*--json*] _TARGET_
	Builds or deletes the full-text index, reports on it, or waits until it has
	caught up.

*siltfs search* [*--limit* _N_] [*--lines*] [*-Z*|*--null*] [*--json*] _QUERY_ _TARGET_
	Prints the files that match, best first. _QUERY_ is words that must all
	occur. It may have "a phrase", this OR that, -excluded and prefix\*.
	*--lines* prints the matching lines. The exit status is that of *grep*(1).

*siltfs resize* *--size* _SIZE_|*max* _TARGET_
	Grows or shrinks a file system, mounted or not.

*siltfs dump* [*--json*] _IMAGE_ [*superblock*|*manifest*|*ranges*|*file* _PATH_|*lookup* _PATH_]
	Shows an image's structures or one file's records, or traces a lookup.

*siltfs compact* [*--json*] _TARGET_
	Merges everything, drops dead values and gives free space back. A mount
	stays usable meanwhile, and it is safe to interrupt.

*siltfs scrub* [*--json*] _TARGET_
	Reads and verifies everything, and names damaged files. The exit status is 1
	if it finds damage, which *fsck.siltfs*(8) repairs.

*siltfs tune* [*--json*] *--files* _COUNT_ [*--size* _SIZE_] [*--skew* _S_] [*--memory* _SIZE_]
	Suggests mount options for a workload, and predicts its costs.

	*--files* _COUNT_
		How many files, such as 250000 or 100M.

	*--size* _SIZE_
		Their mean size. The default is 1K.

	*--skew* _S_
		Zipf's exponent for reads and rewrites. The default, 0, is uniform.

	*--memory* _SIZE_
		The daemon's budget. The default is 512M.

# EXIT STATUS

*0*
	Success.

*1*
	Failure, or for *search* no match.

*2*
	Misuse, such as an unknown option, or for *search* any failure.

# ENVIRONMENT

*NO_COLOR*
	If set, *stat* uses no colour.

# EXAMPLE

```
mkfs.siltfs files.img
mkdir files && siltfs mount files.img files
siltfs import --from photos.tar files
siltfs stat files
siltfs umount files
```

# SEE ALSO

*mkfs.siltfs*(8), *fsck.siltfs*(8), *mount.siltfs*(8)

The fields of each JSON report are in _share/doc/siltfs/docs/commands.md_, under
the prefix of the installation.
