#!/usr/bin/env bash
# Simulate scans with their water in raw/, and list them in scans.tsv. Usage: make_scans.sh [COUNT]
set -euo pipefail

mkdir -p raw
simulated=$(mktemp -d)
trap 'rm -r "$simulated"' EXIT
printf 'id\tdata\twater\tgroup\n' >scans.tsv
for number in $(seq "${1:-6}"); do
    id=$(printf 'sub-%02d' "$number")
    if ((number % 2)); then group=control naa=12; else group=patient naa=9; fi
    mrs-sim --sequence press --te 30 --tr 2000 --mhz 123.25 --bandwidth 2000 --points 1024 \
        --metabolites "NAA=$naa,Cr=4,PCr=4,GPC=1.5,Glu=10,Gln=3,Ins=6" --macromolecules \
        --linewidth 3 --gauss 4 --residual-water 0.2 --snr 60 --seed "$number" \
        --water-out "$simulated/${id}_ref.dat" -o "$simulated/${id}_act.dat"
    printf '%s\t%s\t%s\t%s\n' "$id" "raw/${id}_act.dat" "raw/${id}_ref.dat" "$group" >>scans.tsv
done
# Without their history, the files go by their own names in the tables, as a scanner's do.
mrs-convert "$simulated"/*.dat --plain --to dat --out-dir raw
