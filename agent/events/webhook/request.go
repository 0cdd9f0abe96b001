package webhook

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"hash"
	"strconv"

	"pbxmate/agent/events"
)

// requestWriter writes signed requests, without allocating.
type requestWriter struct {
	head   string
	mac    hash.Hash
	signed []byte
	sum    []byte
}

func newRequestWriter(s *Settings) *requestWriter {
	head := "POST " + s.address.RequestURI() + " HTTP/1.1\r\nHost: " + s.address.Host + "\r\n" +
		"User-Agent: pbxmate\r\nContent-Type: application/json\r\n"
	if user := s.address.User; user != nil {
		password, _ := user.Password()
		head += "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)) + "\r\n"
	}
	return &requestWriter{head: head, mac: hmac.New(sha256.New, s.key)}
}

// append signs ID.TIMESTAMP.BODY, as Standard Webhooks says under "Signature scheme". The time is that of the attempt.
func (w *requestWriter) append(b []byte, e *events.Event, unixTime int64) []byte {
	signed := e.ID.Append(w.signed[:0])
	idEnd := len(signed)
	signed = strconv.AppendInt(append(signed, '.'), unixTime, 10)
	timeEnd := len(signed)
	signed = e.AppendJSON(append(signed, '.'))
	id, timestamp, body := signed[:idEnd], signed[idEnd+1:timeEnd], signed[timeEnd+1:]

	w.mac.Reset()
	w.mac.Write(signed)
	w.signed, w.sum = signed, w.mac.Sum(w.sum[:0])

	b = append(b, w.head...)
	b = append(append(b, "webhook-id: "...), id...)
	b = append(append(b, "\r\nwebhook-timestamp: "...), timestamp...)
	b = base64.StdEncoding.AppendEncode(append(b, "\r\nwebhook-signature: v1,"...), w.sum)
	b = strconv.AppendInt(append(b, "\r\nContent-Length: "...), int64(len(body)), 10)
	return append(append(b, "\r\n\r\n"...), body...)
}
