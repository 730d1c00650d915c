"""mrs-convert beside spec2nii, as whole processes that write the same .nii.gz."""

from harness import SHARED, Figure, cost, peer, show

SCANNERS = SHARED / "data/scanners"
CASES = {
    "SDAT": ("philips", "philips-press/press_act.SDAT", "philips-press/press_act.SPAR"),
    "RDA": ("rda", "siemens-rda/svs_30.rda"),
    "DICOM (CSA)": ("dicom", "siemens-ima/svs_30.IMA"),
    "DICOM (XA60)": ("dicom", "siemens-xa-dicom/svs_xa60.dcm"),
}
TARGET = 3


def measure(folder):
    if not SCANNERS.is_dir():
        yield Figure("mrs-convert against spec2nii", "not run: needs ../shared/data")
        return
    spec2nii = peer("spec2nii", "spec2nii") / "spec2nii"
    for name, (subcommand, *files) in CASES.items():
        paths = [f"'{SCANNERS / file}'" for file in files]
        ours = cost(f"mrs-convert {paths[0]} -o ours.nii.gz", folder)
        theirs = cost(f"'{spec2nii}' {subcommand} {' '.join(paths)} -f theirs", folder)
        ratio = theirs.seconds / ours.seconds
        yield Figure(
            f"mrs-convert, {name} to NIfTI-MRS",
            f"{ratio:.1f} times as fast as spec2nii, in {ours.megabytes:.0f} MB against "
            f"{theirs.megabytes:.0f}",
            f"at least {TARGET} times",
            ratio >= TARGET,
        )


if __name__ == "__main__":
    show(measure)
