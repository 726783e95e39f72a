# fish completion. `siltfs --complete` knows the words, and where it has none a file's name is due.

function __siltfs_offers
    set -l words (commandline --tokenize --current-process --cut-at-cursor)
    set -l word (commandline --current-token --cut-at-cursor)
    set -l program (string replace --regex '^~/' "$HOME/" -- $words[1])
    set -l siltfs (string replace --regex '[^/]+$' siltfs -- $program)
    $siltfs --complete $program $words[2..] "$word" 2>/dev/null | string match --regex '.+'
end

for program in siltfs mkfs.siltfs fsck.siltfs
    complete --command $program --erase
    complete --command $program --no-files --condition '__siltfs_offers >/dev/null' --arguments '(__siltfs_offers)'
end
