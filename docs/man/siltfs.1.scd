siltfs(1)

# NAME

siltfs - mount, fill and inspect a file system for very many small files

# SYNOPSIS

*siltfs* _command_ [_options_] _arguments_

*siltfs* [_command_] *--help*

*siltfs help* [_command_]

*siltfs --version*

# DESCRIPTION

siltfs lives in one image, made by *mkfs.siltfs*(8), and mounts through FUSE. An
image is a file, a block device, or s3://_BUCKET_/_PREFIX_, or for reading, the
http:// or https:// URL of a file. A small file and its attributes
are one compressed, checksummed item in a key-value store.

_TARGET_ is any path inside a mount, or an image that is not mounted for
writing, optionally followed by a path inside it. _TARGET_... is several paths in
mounts, or one image and several paths in it, and one that fails does not stop the
others. A mount answers only root and the user who mounted it, from wherever it is
visible.

A flag that stands in brackets before its value, as in [*--name*] _NAME_, may be
left out if that value comes first.

Sizes are written like 512M, 2g or 1.5GiB, in powers of 1024. With *--json*, a
report is printed as JSON. Errors are one line on stderr. In names, control codes
and bytes that are not UTF-8 are spelled \\xNN. On a terminal, long work shows its
progress, with a rate and the time left.

# COMMANDS

*siltfs mount* [*-f*] [*-o* _OPTIONS_] [*--takeover*] _IMAGE_ _DIR_
	Mounts _IMAGE_ on _DIR_, and returns once programs can use it. The daemon
	then logs to syslog. SIGTERM, SIGINT and SIGHUP unmount cleanly.

	*-f*, *--foreground*
		Stay in the foreground, and log to stderr.

	*-o*, *--options* _OPTIONS_
		A list, with commas, of the options in *mount.siltfs*(8).

*siltfs umount* _DIR_
	Unmounts, and unlike *umount*(8) returns only once the image is closed. It
	also clears a mount whose daemon has died. For a bucket it waits until
	everything is uploaded and the daemon has signed off, or else exits with 1.

*siltfs stat* [*--json*|*--prometheus*] _TARGET_
	Reports space, compression, stores and index memory, and on a mount read and
	write amplification. *--prometheus* suits node_exporter's textfile collector.

*siltfs top* [*--json*] [*-d* _SECONDS_] [*-n* _N_] _DIR_
	Shows a mount's requests and their latencies, its cache hits and its merge
	backlog. With *--json* each report is one line.

	*-d*, *--interval* _SECONDS_
		The time between reports. The default is 1.

	*-n*, *--count* _N_
		Stop after so many, instead of when interrupted.

*siltfs ls* [*-a*] [*-h*] [*-l*] [*-R*] [*--json*] _TARGET_...
	Lists all the entries of directories, or single files. On an image it needs
	neither FUSE nor root.

	*-l*, *--long*
		Show mode, links, owner, group, size and time.

	*-h*, *--human-readable*
		Show sizes such as 1.5K and 12M.

	*-R*, *--recursive*
		List each directory below too.

	*-a*, *-A*, *-1*, *--all*
		Accepted, since all entries are always listed, one to a line.

*siltfs cat* _TARGET_...
	Writes files to stdout. On an image it needs neither FUSE nor root.

*siltfs import* [*--json*] [*--charset* _NAME_] [*--takeover*] [*--from*] _SOURCE_ _TARGET_
	Copies the contents of a directory, an archive, or *-* for an archive on
	stdin, into the directory _TARGET_. Links, holes, owners, times, extended
	attributes and ACLs are kept. Where a file is there already, only what
	differs is stored. A member whose path has .. in it, or leads through a
	symbolic link, is left out and named, and the exit status is then 1.

	An archive may be tar, cpio, zip, 7-Zip, RAR, ISO 9660, ar, cabinet, LHA,
	xar or WARC, under any common compression, or several of them in a row. It
	is read to its last byte, and a cut or a bad checksum is a failure. Names
	that declare no encoding are in *--charset*. Without that they are kept as
	bytes, or read as CP437 in a zip from Windows.

*siltfs export* [*-o* _FILE_] _TARGET_
	Writes the tree to stdout as a pax archive. Sockets are left out.

	*-o*, *--output* _FILE_
		Write a file, which appears only when it is whole. Its name ends
		in .tar, .cpio or .zip, and the first two may go on with .gz, .bz2, .xz,
		or with .zst or .lz4. Only tar holds extended attributes, holes and hard links.

*siltfs extract* [*-f*] [*--json*] _TARGET_ _DIR_
	Copies the contents of a directory, or one file, into _DIR_, which it makes if
	need be. Links, holes, modes, times, extended attributes and ACLs are kept,
	and for root owners too. On an image it needs neither FUSE nor root, and works
	on every core. Nothing outside _DIR_ is ever written. A file that is damaged,
	or is there already, is left out and named, and the exit status is then 1.

	*-f*, *--force*
		Replace files that are there already.

*siltfs du* [*-h*] [*-s*|*-d* _DEPTH_] [*--apparent-size*] [*--json*] _TARGET_...
	Counts the files of a tree, their apparent size and their size as stored.
	Data that files share is counted once, and is also shown apart. With any of
	these options it prints a size in KiB and a path for each directory, as
	*du*(1) does, and shared data counts for each file.

	*-h*, *--human-readable*
		Show sizes such as 1.5K and 12M.

	*-s*, *--summarize*
		Show only each _TARGET_.

	*-d*, *--max-depth* _DEPTH_
		Show directories only so far below it.

	*--apparent-size*
		Show the files' lengths, and not their size as stored.

*siltfs warm* [*--json*] _TARGET_
	Fetches a tree from its bucket or web server into the cache directory, in large
	parallel reads. It fails if the tree cannot fit.

*siltfs clone* [*--json*] [*--takeover*] [_IMAGE_] _SOURCE_ _DESTINATION_
	Copies a file or a tree within one file system, and shares its data. Owners,
	times, attributes and hard links are kept, and the copy appears whole or not
	at all. Both paths are in one mount, or else in _IMAGE_. _SOURCE_ may be in
	_.snapshots_, and _DESTINATION_ must not exist. It turns sharing on.

*siltfs rm* [*-f*] [*-r*] [*--takeover*] _TARGET_...
	Removes each file or tree in one step. The space follows in the background,
	or for an image when it is next mounted or compacted.

	*-f*, *--force*
		Pass over a path that does not exist.

	*-r*, *-R*, *--recursive*
		Accepted, since a directory is always removed whole.

*siltfs snapshot* *create*|*delete*|*serve* [*--takeover*] [*--name*] _NAME_ _TARGET_
	Takes or deletes a read-only version of the whole file system, which appears
	under _.snapshots/NAME_ at the root. *serve* makes one the root of a mount
	that was made with *-o snapshot=*.

*siltfs snapshot rollback* [*--json*] [*-f*] [*--takeover*] [*--name*] _NAME_ _TARGET_
	Returns an unmounted image to a snapshot. It needs *-f* or *--force* to
	discard later ones.

*siltfs snapshot list* [*--json*] _TARGET_
	Shows each snapshot's time, and the space that only it holds.

*siltfs diff* [*--json*] [*--since*] _NAME_ [[*--name*] _NAME_] _TARGET_
	Lists the paths that were added, changed, removed or renamed between a
	snapshot and a later one, or the present.

*siltfs send* [*--since* _NAME_] [*--resume* _TOKEN_] [*--encrypt*] [*--no-sharing*] [*--name*] _NAME_ _TARGET_
	Writes a snapshot to stdout, or only what differs from an earlier one. A
	receive that was cut short prints the token. The stream is plain, even from
	an encrypted file system, unless *--encrypt* is given. It is then received
	with the same passphrase. Shared data is sent once, unless *--no-sharing* is
	given for a release that knows nothing of sharing.

*siltfs receive* [*--json*] [*--abort*] [*--takeover*] _TARGET_
	Applies such a stream from stdin, wholly or not at all, and adds its
	snapshot. *--abort* frees what an interrupted receive has kept.

*siltfs index* *on*|*off*|*status*|*wait* [*--json*] [*--takeover*] _TARGET_
	Builds or deletes the full-text index, reports on it, or waits until it has
	caught up.

*siltfs search* [*--limit* _N_] [*--lines*] [*-Z*|*--json*] _QUERY_ _TARGET_
	Prints the files that match, best first. _QUERY_ is words that must all
	occur. It may have "a phrase", this OR that, -excluded, prefix\*, AND, NOT and
	(brackets). Syntax that only other tools have is refused unless it is quoted.
	*--lines* prints the matching lines, and *-Z* or *--null* ends each path with
	NUL. The exit status is that of *grep*(1).

*siltfs key add* [*--json*] [*--new-key-file* _FILE_] [*--takeover*] _TARGET_
	Adds a passphrase to an encrypted file system, which may have eight. It reads
	that from *--new-key-file*, or asks twice. No data is rewritten.

*siltfs key remove* [*--json*] [*--slot* _NUMBER_] [*--takeover*] _TARGET_
	Removes the passphrase that is given, or the one in *--slot*, unless it is the
	last.

*siltfs key list* [*--json*] _TARGET_
	Shows each one's slot, time and cost.

*siltfs label* [*--takeover*] _TARGET_ [_LABEL_]
	Shows the label, or sets it, mounted or not. An empty _LABEL_ removes it.

*siltfs identify* [*--json*|*--udev*] _IMAGE_
	Shows the UUID and the label of a file or a block device, which may be in use
	and needs no passphrase. With *--udev* they are properties, for the rule that
	makes the links in _/dev/disk_.

*siltfs resize* [*--json*] [*--takeover*] [*--size*] _SIZE_ _TARGET_
	Grows or shrinks a file system, mounted or not. _SIZE_ may be a change, such
	as +1G or -1G, or *max*: all of a block device, and no limit for a file
	or a bucket.
	Enlarge a device before growing, and cut it down only after shrinking.
	Shrinking moves what lies past the new end while changes wait, and is refused
	if that does not fit. It is safe to interrupt.

*siltfs dump* [*--json*] _IMAGE_ [*superblock*|*manifest*|*ranges*]
	Shows the structures of an image that is not mounted for writing. The default
	is all three parts.

	*superblock*
		What the image is.

	*manifest*
		Its logs, value segments, dictionaries and snapshots.

	*ranges*
		The tables of each range of keys, newest first.

*siltfs dump* [*--json*] _IMAGE_ *file*|*lookup* _PATH_
	Shows a file's inode and where each of its records lies, or which stores are
	asked for the last name and the reads that it takes.

*siltfs compact* [*--pack*] [*--json*] [*--takeover*] _TARGET_
	Merges everything, drops dead values and gives free space back. A mount
	stays usable meanwhile, and it is safe to interrupt.

	*--pack*
		First store equal data once, and compress harder, with trained
		dictionaries. It turns sharing on.

*siltfs upgrade* [*--takeover*] _TARGET_
	Turns sharing on, in a file system that was made without it. From then on
	*cp*(1) shares data, and releases that lack this command refuse the image.

*siltfs scrub* [*--json*] _TARGET_
	Reads and verifies everything, and names damaged files. The exit status is 1
	if it finds damage, which *fsck.siltfs*(8) repairs.

*siltfs tune* [*--json*] [*--size* _SIZE_] [*--skew* _S_] [*--memory* _SIZE_] [*--files*] _COUNT_
	Suggests mount options for a workload, and predicts its costs.

	*--files* _COUNT_
		How many files, such as 250000 or 100M.

	*--size* _SIZE_
		Their mean size. The default is 1K.

	*--skew* _S_
		Zipf's exponent for reads and rewrites. The default, 0, is uniform.

	*--memory* _SIZE_
		The daemon's budget. The default is 512M.

# ENCRYPTION

A passphrase comes from *--key-file*, *SILTFS_KEY_FILE*, *SILTFS_PASSPHRASE* or the
terminal, in that order. With none of them the command fails at once. A path in a
mount needs one only for *key* and for encrypted streams.

*--key-file* _FILE_
	Holds the passphrase. One newline at its end, LF or CRLF, is not part of it.
	With this option, an image that is not encrypted is refused.

# BUCKETS

Commands that only read work beside a writer, and see the bucket as it was when
they opened it. A read-only mount follows the writer, as *mount.siltfs*(8) tells.
A command that writes exits with 0 only once its changes are in
the bucket. A store that is out of reach is never taken for damage.

*--takeover*
	Become the writer although another has not signed off. What that one has not
	uploaded stays out.

# WEB SERVERS

Commands that only read take an image's URL, and fetch what they need into the
cache directory. The server must honour Range. Redirects are followed, but not from
https to http. A user and password in the URL go only to its own scheme, host and
port, and neither they nor the query are shown. If the file is replaced meanwhile,
reads of what is not cached fail, and say so.

# LIMITS

*import*, *export*, *extract*, *diff*, *ls -R* and the table of *du* take paths of up
to 4,096 names and 65,535 bytes. *import* leaves out a member past that, and the
others stop there. Each says so and exits with 1. A mount and the other commands
work at any depth.

# EXIT STATUS

*0*
	Success.

*1*
	Failure, or for *search* no match.

*2*
	Misuse, such as an unknown option, or for *search* any failure.

# ENVIRONMENT

*AWS_ACCESS_KEY_ID*, *AWS_SECRET_ACCESS_KEY*, *AWS_SESSION_TOKEN*, *AWS_PROFILE*
	A bucket's credentials. The AWS CLI's files are read too.

*AWS_REGION*, *AWS_ENDPOINT_URL*, *AWS_ENDPOINT_URL_S3*, *AWS_CA_BUNDLE*
	Where the store is, and whom to trust, as for the AWS CLI.

*SILTFS_CACHE_DIR*, *SILTFS_CACHE_SIZE*, *SILTFS_TIMEOUT*, *SILTFS_GRACE*
	For every command, what *cachedir=*, *cachesize=*, *timeout=* and *grace=* are
	in *mount.siltfs*(8).

*SILTFS_KEY_FILE*, *SILTFS_PASSPHRASE*
	The name of a key file, and a passphrase itself. A plain image ignores both.

*SILTFS_ENDPOINTS*
	URLs of gateways to one store, with spaces between.

*SSL_CERT_FILE*, *CURL_CA_BUNDLE*
	Files of certificates to check a web server with. These and *AWS_CA_BUNDLE*
	count together.

*NO_COLOR*
	If set and not empty, *stat* uses no colour.

*TERM*
	If unset or dumb, *stat* uses no colour and *top* does not redraw.

*TMPDIR*
	Where *diff*, *du*, *send* and *compact --pack* sort what exceeds 8 MiB. For a
	mount it is the daemon's that counts. The default is _/var/tmp_.

# EXAMPLE

```
mkfs.siltfs files.img
mkdir files && siltfs mount files.img files
siltfs import photos.tar files
siltfs stat files
siltfs umount files
```

# SEE ALSO

*mkfs.siltfs*(8), *fsck.siltfs*(8), *mount.siltfs*(8)

The fields of each JSON report are in _share/doc/siltfs/docs/commands.md_, under
the prefix of the installation.
