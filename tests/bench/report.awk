# Turns lines of workload, unit, file system and figure into a table on stdout, and a chart of siltfs
# against the host's file system in the file `chart`. Of repeated figures, the median stands.
BEGIN { FS = "\t" }

{
    peer = $3 == "host" ? host : $3
    if (!($1 in unit)) rows[++row_count] = $1
    if (!(peer in known)) peers[++peer_count] = peer
    unit[$1] = $2
    known[peer] = 1
    add_figure($1 SUBSEP peer, $4)
}

function add_figure(cell, value,    i) {
    for (i = ++count[cell]; i > 1 && sorted[cell, i - 1] + 0 > value + 0; i--)
        sorted[cell, i] = sorted[cell, i - 1]
    sorted[cell, i] = value
    figure[cell] = sorted[cell, int((count[cell] + 1) / 2)]
}

function with_commas(number,    text) {
    text = number ""
    while (text !~ /\./ && match(text, /[0-9][0-9][0-9][0-9](,|$)/))
        text = substr(text, 1, RSTART) "," substr(text, RSTART + 1)
    return text
}

# Above 1 is better than the other. An import is set against creating the files.
function ratio_of(row, other,    theirs) {
    theirs = figure[row ~ /^Import/ ? "Create" : row, other]
    if (!theirs || !figure[row, "siltfs"]) return 0
    return unit[row] ~ /\/s$/ ? figure[row, "siltfs"] / theirs : theirs / figure[row, "siltfs"]
}

# Names the real file system besides the host's that beats siltfs by the most, if any does.
function winner_of(row,    j, ratio, least, text) {
    least = 1
    for (j = 1; j <= peer_count; j++) {
        if (peers[j] == host || peers[j] ~ /^(floor|earlier)$/) continue
        if (!(ratio = ratio_of(row, peers[j])) || ratio >= least) continue
        least = ratio
        text = sprintf("%s, %.2f×", peers[j], 1 / ratio)
    }
    return text
}

function print_table(    i, j, line, rule) {
    line = "| Workload | Unit |"
    rule = "|---|---|"
    for (j = 1; j <= peer_count; j++) {
        line = line " " peers[j] " |"
        rule = rule "--:|"
    }
    print line "\n" rule
    for (i = 1; i <= row_count; i++) {
        line = "| " rows[i] " | " unit[rows[i]] " |"
        for (j = 1; j <= peer_count; j++) line = line " " with_commas(figure[rows[i], peers[j]]) " |"
        print line
    }
}

# Bars run left or right of parity, on a logarithmic scale.
function draw_chart(    i, bars, y, ratio, length_px, body) {
    for (i = 1; i <= row_count; i++) {
        if (!(ratio = ratio_of(rows[i], host))) continue
        y = 44 + 22 * bars++
        length_px = 46 * log(ratio)
        body = body sprintf("<text x=\"12\" y=\"%d\">%s</text>\n", y + 12, rows[i])
        body = body sprintf("<rect x=\"%.0f\" y=\"%d\" width=\"%.0f\" height=\"16\" fill=\"%s\"/>\n",
            ratio < 1 ? 480 + length_px : 480, y, ratio < 1 ? -length_px : length_px, ratio < 1 ? "#c9762b" : "#2b7bb9")
        body = body sprintf("<text x=\"%.0f\" y=\"%d\" text-anchor=\"%s\">%.2f×</text>\n",
            480 + length_px + (ratio < 1 ? -5 : 5), y + 12, ratio < 1 ? "end" : "start", ratio)
        if (winner_of(rows[i]))
            body = body sprintf("<text x=\"690\" y=\"%d\">%s</text>\n", y + 12, winner_of(rows[i]))
    }
    y = 52 + 22 * bars
    printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"850\" height=\"%d\" font-family=\"sans-serif\" font-size=\"13\">\n", y > chart
    printf "<rect width=\"850\" height=\"%d\" fill=\"white\"/>\n", y > chart
    printf "<text x=\"12\" y=\"24\" font-weight=\"bold\">siltfs against %s: to the right is faster or smaller</text>\n", host > chart
    printf "<text x=\"690\" y=\"24\" font-weight=\"bold\">Beaten by another</text>\n" > chart
    printf "%s<path d=\"M480 38V%d\" stroke=\"#444\"/>\n</svg>\n", body, y - 6 > chart
}

END {
    print_table()
    draw_chart()
}
