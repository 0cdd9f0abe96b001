package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
)

const maxRequestBytes = 1 << 20

// Error is a failure with its HTTP status. It is also the body of every failed reply.
type Error struct {
	Status  int    `json:"-"`
	Message string `json:"error"`
}

func (e *Error) Error() string { return e.Message }

// Errorf makes an Error. Any other error is answered with 500.
func Errorf(status int, format string, args ...any) error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...)}
}

// Value makes a handler that answers with what get returns, as JSON.
func Value[Out any](get func() Out) http.Handler {
	return Query(func(*http.Request) (Out, error) { return get(), nil })
}

// Query makes a handler that answers with JSON and reads no body.
func Query[Out any](answer func(*http.Request) (Out, error)) http.Handler {
	return typedHandler{HandlerFunc: answerWith(answer), out: reflect.TypeFor[Out]()}
}

// Command makes a handler that also reads a JSON body, which may be empty.
func Command[In, Out any](answer func(*http.Request, In) (Out, error)) http.Handler {
	handler := answerWith(func(r *http.Request) (out Out, _ error) {
		in, err := readJSON[In](r.Body)
		if err != nil {
			return out, err
		}
		return answer(r, in)
	})
	return typedHandler{HandlerFunc: handler, in: reflect.TypeFor[In](), out: reflect.TypeFor[Out]()}
}

func answerWith[Out any](answer func(*http.Request) (Out, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		out, err := answer(r)
		if err != nil {
			WriteError(w, err)
			return
		}
		writeJSON(w, http.StatusOK, out)
	}
}

func readJSON[In any](body io.Reader) (In, error) {
	decoder := json.NewDecoder(body)
	decoder.DisallowUnknownFields()

	var in In
	err := decoder.Decode(&in)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return in, Errorf(http.StatusRequestEntityTooLarge, "the request body is over %d bytes", maxRequestBytes)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return in, Errorf(http.StatusBadRequest, "bad request body: %v", err)
	}
	return in, nil
}

// WriteError answers with err as JSON.
func WriteError(w http.ResponseWriter, err error) {
	failure, hasStatus := errors.AsType[*Error](err)
	if !hasStatus {
		failure = &Error{Status: http.StatusInternalServerError, Message: err.Error()}
	}
	writeJSON(w, failure.Status, failure)
}

func writeJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has gone
}
