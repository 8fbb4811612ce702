// Command gates takes one measurement with the code of Argo Rollouts or Flagger.
//
// It reads a request as JSON, asks the Prometheus that the request names, and writes the answer
// as JSON. A manifest with a field that its program does not know is refused.
package main

import (
	"encoding/json"
	"log"
	"os"
)

type request struct {
	Argo    *argoRequest
	Flagger *flaggerRequest
}

// An answer's Error is one that the controller would count, such as a query that failed.
type answer struct {
	Query string `json:"query"`
	Value any    `json:"value"`
	Phase string `json:"phase,omitempty"`
	Error string `json:"error,omitempty"`
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	var asked request
	decoder := json.NewDecoder(os.Stdin)
	decoder.DisallowUnknownFields()
	check(decoder.Decode(&asked))
	encoder := json.NewEncoder(os.Stdout)
	if asked.Argo != nil {
		check(encoder.Encode(asked.Argo.measure()))
	} else {
		check(encoder.Encode(asked.Flagger.measure()))
	}
}
