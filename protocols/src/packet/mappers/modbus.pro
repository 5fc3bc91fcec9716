weak mapper modbus = {
    spec = "Modbus/TCP"
    predecode = 'protocol == 0 && length >= 2 ? 0 : -1'
    message = '6 + length'
    summary = "{transaction} unit {unit} {function}", "response" when 'response', "at {address}",
        "count {quantity}", "value {value}", "is {registers}", "exception {exception}"
    field -transaction @ (0, 2) = { type = integer }
    field -protocol @ (2, 2) = { type = integer }
    field -length @ (4, 2) = { type = length('%available - 6') }
    field -unit @ (6, 1) = { type = integer  default = 1 }
    field -error @ (7, 0.1) = { type = integer }
    field -function @ (7.1, 0.7) = {
        type = list { 1 "readcoils"  2 "readdiscrete"  3 "readholding"  4 "readinput"  5 "writecoil"
                      6 "writeregister"  15 "writecoils"  16 "writeregisters" }
    }
    field -response @ (8, 0) = { type = computed('%parent(srcport) == 502')  help = "Whether it is from port 502" }
    field -exception @ (8, 1) = { type = integer  if = 'error' }
    field -address @ (next, 2) = {
        type = integer
        if = '!error && (function == writecoils || function == writeregisters || function == writecoil
            || function == writeregister || function && function <= readinput && !response)'
    }
    field -value @ (next, 2) = { type = integer  if = '!error && (function == writecoil || function == writeregister)' }
    field -quantity @ (next, 2) = { type = integer  if = '%present(address) && !%present(value)' }
    field -bytecount @ (next, 1) = {
        type = integer
        if = '!error && (response ? function && function <= readinput
            : function == writecoils || function == writeregisters)'
    }
    field -registers @ (next, 'bytecount') = {
        type = integer  array = 2
        if = '%present(bytecount) && (function == readholding || function == readinput || function == writeregisters)'
    }
    field -coils @ (next, 'bytecount') = { type = bytes  if = '%present(bytecount) && !%present(registers)' }
    field -parameters @ (next, rest) = { type = bytes  if = '!error && !%present(address) && !%present(bytecount)' }
    display mbtcp = %layer
    display modbus = %layer
    display mbtcp.trans_id = transaction
    display mbtcp.prot_id = protocol
    display mbtcp.len = length
    display mbtcp.unit_id = unit
    display modbus.func_code = function
    display modbus.exception_code = exception
    display modbus.reference_num = address
    display modbus.bit_cnt = quantity when 'function <= readdiscrete || function == writecoils'
    display modbus.word_cnt = quantity when 'function > readdiscrete && function != writecoils'
    display modbus.byte_cnt = bytecount
    display modbus.regval_uint16 = registers
}

attach modbus to tcp when 'srcport == 502 || destport == 502'
