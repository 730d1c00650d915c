#!/usr/bin/env bash
# One scan after another. The first failure stops the loop.
set -euo pipefail

mkdir -p by_loop
arguments=()
for data in raw/*_act.dat; do
    water=${data%_act.dat}_ref.dat
    fit=by_loop/$(basename "$data" _act.dat).out
    mrs-ecc "$data" --water "$water" | mrs-hsvd | mrs-fit -o "$fit"
    arguments+=("$fit" --water "$water")
done
mrs-quant "${arguments[@]}" --water-conc 35880 -o by_loop/concentrations.tsv
