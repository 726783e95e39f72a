fsck.siltfs(8)

# NAME

fsck.siltfs - check and repair a siltfs file system

# SYNOPSIS

*fsck.siltfs* [*-n*|*-p*|*-a*|*-y*] [*-f*] [*--key-file* _FILE_] [*--takeover*] _IMAGE_

*fsck -t siltfs* [_options_] _IMAGE_

# DESCRIPTION

Checks an image that is not mounted for writing, and names damaged files. It
asks for nothing but a passphrase. It looks first with the image open read-only, and writes
only to repair what it has reported.

*fsck*(8) passes _IMAGE_ on only if it is an absolute path.

_IMAGE_ may be s3://_BUCKET_/_PREFIX_, which can be checked beside its writer. If
the store goes out of reach the check stops with status 8, and that is neither
reported nor repaired as damage.

_IMAGE_ may also be the http:// or https:// URL of an image, but only with *-n*. The
check fetches all of it afresh, and stops with status 8 if the file is replaced.

A crash or a power loss calls for no check, since mounting recovers from it.
Damage that a mount meets leaves a mark on the image, which *-p* acts on.

# OPTIONS

*-n*
	Check everything, and never write. This is the default.

*-p*, *-a*
	Check everything only if the image is marked as damaged, and repair if that
	loses nothing. This is the mode for booting.

*-y*
	Check everything, and repair. What is left of damaged files goes to
	lost+found.

*-f*
	With *-p*, check everything regardless.

*--key-file* _FILE_
	Holds the passphrase of an encrypted image. *siltfs*(1) has the other ways to
	give one. If it is wrong or missing, nothing is checked and the status is 8.

*--takeover*
	With *-p* or *-y*, repair a bucket whose writer has not signed off.

*-V*, *--version*
	Print the version.

*-h*, *--help*
	Print a summary.

# EXIT STATUS

The sum of these, as in *fsck*(8):

*0*
	The file system is clean.

*1*
	Problems were repaired.

*4*
	Problems remain.

*8*
	The check could not be done.

*16*
	Misuse, such as an unknown option.

# EXAMPLE

```
fsck.siltfs -y files.img
```

# SEE ALSO

*siltfs*(1), *mkfs.siltfs*(8), *mount.siltfs*(8), *fsck*(8)
