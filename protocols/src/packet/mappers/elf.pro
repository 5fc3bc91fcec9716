mapper elf = {
    spec = "The header of an ELF file, as the System V ABI has it"
    require = 'magic == 0x7f454c46'
    require = 'class == 1 || class == 2'
    endianess = 'order == 1'
    summary = "{class} {order} {type} for {machine}"
    field -magic @ (0, 4) = { type = integer  endianess = big  default = 0x7f454c46 }
    field -class @ (4, 1) = { type = list { 1 "elf32"  2 "elf64" }  default = elf64 }
    field -order @ (5, 1) = { type = list { 1 "little"  2 "big" }  default = little }
    field -abi @ (7, 1) = { type = integer }
    field -type @ (16, 2) = { type = list { 1 "relocatable"  2 "executable"  3 "shared"  4 "core" } }
    field -machine @ (18, 2) = { type = list { 3 "x86"  40 "arm"  62 "x86_64"  183 "aarch64"  243 "riscv" } }
    field -version @ (20, 4) = { type = integer  default = 1 }
    field -entry @ (24, 'class * 4') = { type = integer }
    field -segments @ (next, 'class * 4') = { type = integer  help = "Where the program headers are" }
    field -sections @ (next, 'class * 4') = { type = integer  help = "Where the section headers are" }
    field -flags @ (next, 4) = { type = integer }
    field -headersize @ (next, 2) = { type = integer }
    field -segmentsize @ (next, 2) = { type = integer }
    field -segmentcount @ (next, 2) = { type = integer }
    field -sectionsize @ (next, 2) = { type = integer }
    field -sectioncount @ (next, 2) = { type = integer }
    field -namesection @ (next, 2) = { type = integer }
    display elf = %layer
}
