#compdef siltfs mkfs.siltfs fsck.siltfs
# zsh completion. `siltfs --complete` knows the words, and where it has none a file's name is due.

local program=${${(Q)words[1]}/#\~\//$HOME/} line
local -a whole unfinished
for line in ${(f)"$(${program%${program:t}}siltfs --complete $program "${(@Q)words[2,CURRENT-1]}" "$PREFIX" 2> /dev/null)"}; do
    local entry=${${line%%$'\t'*}//:/\\:}:${line#*$'\t'}
    if [[ ${line%%$'\t'*} == *= ]]; then
        unfinished+=(${entry%:})
    else
        whole+=(${entry%:})
    fi
done
if (($#whole + $#unfinished)); then
    _describe word whole -- unfinished -S ''
else
    _files
fi
