# Builds a preset for the ULX3S without Rust. See docs/boards.md.

PRESET ?= soc-ulx3s
# 12k, 25k, 45k or 85k
PART ?= 25k
# ulx3s, or ulx3s_lvds for a front-end chip's bus on pairs. Run `make clean` after a change.
CONSTRAINTS ?= ulx3s
# With wide LUTs, a design of over 10,000 LUT4 is too congested to route.
SYNTH_FLAGS ?= $(if $(filter soc-rhs-ulx3s,$(PRESET)),-nowidelut)
YOSYS ?= yosys
NEXTPNR ?= nextpnr-ecp5
ECPPACK ?= ecppack

NAME = $(subst -,_,$(PRESET))
PINS = ../../constraints/$(CONSTRAINTS).lpf
# The top module states its clock, for the one that nextpnr cannot work out: a divider's.
MHZ = $(shell awk '$$3 == "Hz:" { print $$2 / 1e6 }' tops/$(NAME)_board.v)

build/$(NAME)-$(PART).bit: build/$(NAME)-$(PART).config
	$(ECPPACK) --compress $< $@

build/$(NAME)-$(PART).config: build/$(NAME).json $(PINS)
	$(NEXTPNR) --quiet --$(PART) --package CABGA381 --speed 6 --freq $(MHZ) --lpf $(PINS) \
	  --json $< --textcfg $@ --log build/$(NAME).log

build/$(NAME).json: ../../rtl-out/$(PRESET)/$(NAME).v tops/$(NAME)_board.v
	mkdir -p build
	$(YOSYS) -q -p 'read_verilog $^; synth_ecp5 $(SYNTH_FLAGS) -top $(NAME)_board -json $@'

flash: build/$(NAME)-$(PART).bit
	openFPGALoader --board ulx3s $<

clean:
	rm -rf build

.PHONY: flash clean
.DELETE_ON_ERROR:
