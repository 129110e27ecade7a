# make [BOARD=mega] builds receiver.ino with Debian's gcc-avr, avr-libc and arduino-core-avr.
BOARD ?= uno
BUILD ?= build
ARDUINO := /usr/share/arduino/hardware/arduino/avr
CORE := $(ARDUINO)/cores/arduino
CHIP := $(if $(filter mega,$(BOARD)),atmega2560,atmega328p)
PINS := $(ARDUINO)/variants/$(if $(filter mega,$(BOARD)),mega,standard)
FLAGS := -mmcu=$(CHIP) -DF_CPU=16000000L -Os -ffunction-sections -fdata-sections -I$(CORE) -I$(PINS)
SERIAL := $(addprefix $(CORE)/,main.cpp HardwareSerial.cpp HardwareSerial0.cpp Print.cpp abi.cpp)
WIRING := $(addprefix $(CORE)/,wiring.c wiring_digital.c hooks.c)

$(BUILD)/$(BOARD).hex: receiver.ino
	mkdir -p $(BUILD)
	cd $(BUILD) && avr-gcc $(FLAGS) -c $(WIRING)
	avr-g++ $(FLAGS) -std=gnu++11 -fno-exceptions -Wl,--gc-sections -o $(BUILD)/$(BOARD).elf \
		$(addprefix $(BUILD)/,$(notdir $(WIRING:.c=.o))) $(SERIAL) -x c++ $<
	avr-objcopy -O ihex -R .eeprom $(BUILD)/$(BOARD).elf $@
