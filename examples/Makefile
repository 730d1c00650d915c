# A study by hand: `make -j 2`. With -o, a program never leaves half a file for make to trust.
SHELL := bash
.SHELLFLAGS := -o pipefail -c

ids := $(patsubst raw/%_act.dat,%,$(sort $(wildcard raw/*_act.dat)))

by_make/concentrations.tsv: $(ids:%=by_make/%.out) $(ids:%=raw/%_ref.dat)
	mrs-quant $(ids:%=by_make/%.out) $(ids:%=--water raw/%_ref.dat) --water-conc 35880 -o $@

by_make/%.out: raw/%_act.dat raw/%_ref.dat
	@mkdir -p $(@D)
	mrs-ecc $< --water raw/$*_ref.dat | mrs-hsvd | mrs-fit -o $@
