weak mapper png = {
    spec = "Portable Network Graphics, ISO/IEC 15948"
    default = "\x89PNG\r\n\x1a\n"
    require = '%starts("\x89PNG\r\n\x1a\n")'
    summary = "{chunks.width} x {chunks.height}", "{chunks.type}"
    field -signature @ (0, 8) = { type = bytes }
    field -chunks @ (8, rest) = { type = mapper(pngchunk)  array = auto  until = '%string(type) == "IEND"' }
    display png = %layer
    display png.signature = signature
}

weak mapper pngchunk = {
    spec = "A chunk of a PNG file"
    # A header has 13 bytes even while it is being built, before its length is set.
    size = '%present(width) ? 25 : 12 + length'
    summary = "{type} len {length}"
    field -length @ (0, 4) = { type = length('%size - 12') }
    field -type @ (4, 4) = { type = string(fixed)  default = IEND }
    field -width @ (8, 4) = { type = integer  if = '%string(type) == "IHDR"' }
    field -height @ (12, 4) = { type = integer  if = '%present(width)' }
    field -depth @ (16, 1) = { type = integer  if = '%present(width)' }
    field -colour @ (17, 1) = {
        type = list { 0 "grey"  2 "rgb"  3 "indexed"  4 "greyalpha"  6 "rgba" }  if = '%present(width)'
    }
    field -interlace @ (20, 1) = { type = integer  if = '%present(width)' }
    field -keyword @ (8, auto) = { type = string(c)  if = '%string(type) == "tEXt" && length' }
    field -text @ (next, 'length - %size(keyword)') = { type = string(fixed)  if = '%present(keyword)' }
    field -data @ (8, 'length') = { type = bytes  if = '!%present(width)' }
    field -crc @ ('%present(width) ? 21 : 8 + length', 4) = { type = checksum(crc32)  over = (4, '%size - 8') }
    display png.chunk.len = length
    display png.chunk.type = type
    display png.ihdr.width = width
    display png.ihdr.height = height
}
