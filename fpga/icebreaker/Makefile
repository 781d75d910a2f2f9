# Builds a preset for the iCEBreaker without Rust. See docs/boards.md.

PRESET ?= soc-icebreaker
YOSYS ?= yosys
NEXTPNR ?= nextpnr-ice40
ICEPACK ?= icepack

NAME = $(subst -,_,$(PRESET))
PINS = ../../constraints/icebreaker.pcf
# The top module states its clock, for the one that nextpnr cannot work out: a divider's.
MHZ = $(shell awk '$$3 == "Hz:" { print $$2 / 1e6 }' tops/$(NAME)_board.v)

build/$(NAME).bin: build/$(NAME).asc
	$(ICEPACK) $< $@

build/$(NAME).asc: build/$(NAME).json $(PINS)
	$(NEXTPNR) --quiet --up5k --package sg48 --freq $(MHZ) --pcf $(PINS) --json $< --asc $@ \
	  --log build/$(NAME).log

build/$(NAME).json: ../../rtl-out/$(PRESET)/$(NAME).v tops/$(NAME)_board.v
	mkdir -p build
	$(YOSYS) -q -p 'read_verilog $^; synth_ice40 -dsp -top $(NAME)_board -json $@'

flash: build/$(NAME).bin
	iceprog $<

clean:
	rm -rf build

.PHONY: flash clean
.DELETE_ON_ERROR:
