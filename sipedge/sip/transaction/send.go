package transaction

import (
	"unsafe"

	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/transport"
	"pbxmate/sipedge/trace"
)

// Send sends a message outside any transaction.
func (l *Loop) Send(m *sip.Message, flow transport.Flow) {
	l.sendText(m.Get(sip.CallID), l.encode(m, flow), flow)
}

// encode returns text that is valid until the next call. It has compact
// header names if they save a fragment, since many NATs and firewalls drop those.
func (l *Loop) encode(m *sip.Message, flow transport.Flow) string {
	l.buffer = m.AppendTo(l.buffer[:0])
	size := len(l.buffer)
	if isReliable(flow) || flow.Packets(size) == 1 {
		return asString(l.buffer)
	}

	l.buffer = m.Compact().AppendTo(l.buffer)
	plain, compact := l.buffer[:size], l.buffer[size:]
	if flow.Packets(len(compact)) < flow.Packets(size) {
		return asString(compact)
	}
	return asString(plain)
}

// write turns a panic below it into a transport error, so that no transaction is left between two states.
func (l *Loop) write(callID, text string, flow transport.Flow, failed func(error)) error {
	var err error
	panicked := l.contain(func() {
		l.layer.Trace.Record(trace.Sent, flow, callID, text)
		err = l.layer.Wire.Send(flow, asBytes(text), failed)
	})
	if panicked != nil {
		return panicked
	}
	return err
}

// sendText is write for a message whose sender can do nothing about a failure.
func (l *Loop) sendText(callID, text string, flow transport.Flow) {
	if err := l.write(callID, text, flow, nil); err != nil {
		l.layer.Dropped.Add("not_sent")
		l.layer.log.Debug("could not send", "call_id", callID, "to", flow.Remote, "error", err)
	}
}

// asString views bytes as text for the length of one call.
func asString(data []byte) string { return unsafe.String(unsafe.SliceData(data), len(data)) }

func asBytes(text string) []byte { return unsafe.Slice(unsafe.StringData(text), len(text)) }
