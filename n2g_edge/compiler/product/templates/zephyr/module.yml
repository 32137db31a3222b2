name: "{{p}}"
build:
  cmake: zephyr
  kconfig: zephyr/Kconfig
