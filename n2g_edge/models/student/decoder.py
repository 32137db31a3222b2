"""Fitting the student to the label alone. A recipe's `[distil]` gives it a teacher."""

from n2g_edge.models.decoder import Fitted
from n2g_edge.models.network.decoder import NetworkDecoder
from n2g_edge.models.student.network import Student
from n2g_edge.models.student.objective import StudentObjective
from n2g_edge.models.student.shape import StudentSizes
from n2g_edge.training.request import FitRequest


class StudentDecoder(NetworkDecoder):
    options = shape_type = StudentSizes
    network_type, objective_type = Student, StudentObjective

    def fit(self, request: FitRequest, options: StudentSizes) -> Fitted:
        with self.new_session(options, request) as session:
            return session.fitted(session.train(request.steps, "Training the student"))
