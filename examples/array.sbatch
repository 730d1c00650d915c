#!/bin/bash
#SBATCH --job-name=mrs-example
#SBATCH --time=10
#SBATCH --mem=500M
# sbatch --array=1-2 array.sbatch: the tasks share out the scans, and each scan gets a table.
set -euo pipefail

mkdir -p by_slurm
scans=(raw/*_act.dat)
first=$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN))
for ((at = first; at < ${#scans[@]}; at += SLURM_ARRAY_TASK_COUNT)); do
    data=${scans[at]}
    water=${data%_act.dat}_ref.dat
    mrs-ecc "$data" --water "$water" | mrs-hsvd | mrs-fit |
        mrs-quant --water "$water" --water-conc 35880 -o "by_slurm/$(basename "$data" _act.dat).tsv"
done
