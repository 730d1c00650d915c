#!/usr/bin/env bash
# Simulate a brain spectrum and take it to concentrations: demo.sh FOLDER
set -euo pipefail
mkdir -p "$1"
cd "$1"

mrs-sim --sequence press --te 12 18 --mhz 123.25 --linewidth 3 --gauss 4 --macromolecules \
    --snr 80 --residual-water 0.2 --water-out water.dat -o brain.dat
# Nothing relaxes in a simulation, so the visible water is all that scaling needs.
mrs-convert brain.dat | mrs-ecc --water water.dat | mrs-hsvd | mrs-fit | tee brain.out |
    mrs-quant --water water.dat --water-conc 35880 -o brain.tsv
mrs-plot brain.out brain.tsv --summary -o fit.png

awk -F '\t' '
    NR == 1 {
        for (i = 1; i <= NF; i++) at[$i] = i
        printf "%-10s %7s %7s %7s\n", "metabolite", "mM", "sd_mM", "ratio"
    }
    NR > 1 && $at["mM"] != "" {
        printf "%-10s %7.2f %7.2f %7.2f\n", $at["metabolite"], $at["mM"], $at["sd_mM"], $at["ratio"]
    }' brain.tsv
