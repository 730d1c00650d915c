# Each scan's table after its labels, under the union of the columns, as mrs-study report joins them.
BEGIN { FS = OFS = "\t" }
function add(name) { if (!(name in known)) { known[name]; order[++count] = name } }
NR == 1 { sub(/^[^\t]*\t/, ""); titles = $0; next }
{
    file = $1 "/quant.tsv"; sub(/^[^\t]*\t/, "")
    if ((getline line < file) <= 0) { missing++; next }
    close(file); files[++scans] = file; labels[scans] = $0
    n = split(line, names); for (i = 1; i <= n - 2; i++) add(names[i])
}
END {
    add("flags"); add("error")
    for (i = 1; i <= count; i++) titles = titles OFS order[i]
    print titles
    for (s = 1; s <= scans; s++) {
        getline line < files[s]; n = split(line, names); split("", place)
        for (i = 1; i <= n; i++) place[names[i]] = i
        while ((getline line < files[s]) > 0) {
            split(line, cells); row = labels[s]
            for (i = 1; i <= count; i++) row = row OFS (order[i] in place ? cells[place[order[i]]] : "")
            print row
        }
        close(files[s])
    }
    exit missing ? 3 : 0
}
